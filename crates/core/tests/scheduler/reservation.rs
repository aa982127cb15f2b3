//! Jobs that fit pass one that does not, but not for ever.

use crate::cluster::Cluster;
use grain_core::Millis;
use grain_core::protocol::Outcome;
use grain_core::scheduler::PATIENCE;

/// Ends the oldest job every `pace` and lets `supply` submit more. Gives when `job` started.
fn time_until_start(
    cluster: &mut Cluster,
    job: u64,
    pace: Millis,
    mut supply: impl FnMut(&mut Cluster),
) -> Millis {
    let since = cluster.now;
    while !cluster.has_started(job) {
        assert!(cluster.now - since < 20 * PATIENCE, "job {job} starves");
        cluster.wait(pace);
        supply(cluster);
        cluster.end(cluster.oldest(), Outcome::Value, pace * 1000);
    }
    cluster.now - since
}

#[test]
fn small_jobs_pass_a_large_one_that_has_not_waited_long() {
    let mut cluster = Cluster::of(&["cores=4"]);
    cluster.submit("cores=2");
    cluster.submit("cores=4");
    cluster.submit_many(3, "cores=1");
    assert_eq!(cluster.running(), [1, 3, 4]);
}

#[test]
fn nothing_passes_a_large_job_of_higher_priority() {
    let mut cluster = Cluster::of(&["cores=4"]);
    cluster.submit("cores=2");
    cluster.submit("cores=4 priority=1");
    cluster.submit("cores=1");
    assert_eq!(cluster.running(), [1]);
    cluster.finish(1);
    assert_eq!(cluster.running(), [2]);
}

#[test]
fn a_whole_node_job_starts_under_an_endless_supply_of_small_ones() {
    let mut cluster = Cluster::of(&["cores=4", "cores=4"]);
    cluster.submit_many(8, "cores=1");
    let large = cluster.submit("cores=4");
    let waited = time_until_start(&mut cluster, large, 100, |c| _ = c.submit_many(2, "cores=1"));
    assert!((PATIENCE..2 * PATIENCE).contains(&waited), "{waited}");
    assert_eq!(cluster.running().len(), 5, "the other worker stays busy");
}

#[test]
fn a_whole_node_job_starts_though_leases_hold_many_short_jobs() {
    let mut cluster = Cluster::of(&["cores=4"]);
    cluster.submit_many(100, "cores=1");
    cluster.end(1, Outcome::Value, 1_000);
    assert!(cluster.lanes.values().any(|lane| lane.tasks.len() > 5));
    let large = cluster.submit("cores=4");
    let waited = time_until_start(&mut cluster, large, 1, |c| _ = c.submit_many(2, "cores=1"));
    assert!(waited < 2 * PATIENCE, "{waited}");
}

#[test]
fn a_whole_node_job_starts_though_another_mission_has_a_backlog() {
    for pace in [1, 100] {
        let mut cluster = Cluster::of(&["cores=4"]);
        cluster.submit_many(5_000, "cores=1");
        cluster.end(1, Outcome::Value, pace * 1000);
        cluster.open_mission(0);
        let large = cluster.submit("cores=4");
        assert!(time_until_start(&mut cluster, large, pace, |_| {}) < 2 * PATIENCE);
    }
}

#[test]
fn a_mission_with_older_large_jobs_does_not_get_every_reservation() {
    let mut cluster = Cluster::of(&["cores=4"]);
    cluster.submit_many(500, "cores=3");
    cluster.submit_many(500, "cores=1");
    cluster.wait(1);
    cluster.open_mission(0);
    let large = cluster.submit("cores=4");
    assert!(time_until_start(&mut cluster, large, 100, |_| {}) < 3 * PATIENCE);
}

#[test]
fn a_job_starts_though_later_jobs_use_up_its_missions_share() {
    let mut cluster = Cluster::of(&["cores=8", "gpus=1"]);
    let (mixed, trainer) = (cluster.mission, cluster.open_mission(0));
    cluster.by(trainer).submit_many(500, "gpus=1");
    let job = cluster.by(mixed).submit("gpus=1");
    cluster.submit_many(500, "cores=1");
    assert!(time_until_start(&mut cluster, job, 100, |_| {}) < 3 * PATIENCE);
}

#[test]
fn jobs_that_wait_for_a_gpu_leave_no_core_idle() {
    let mut cluster = Cluster::of(&["cores=8 memory=8 gpus=1"]);
    cluster.submit_many(5, "cores=4 memory=4 gpus=1");
    cluster.wait(60_000);
    let small = cluster.submit_many(20, "cores=1 memory=1");
    for job in small.take(10) {
        assert_eq!(cluster.running(), [1, job, job + 1, job + 2, job + 3]);
        cluster.wait(PATIENCE);
        cluster.finish(job);
    }
    cluster.finish(1);
    assert!(cluster.has_started(2));
}

#[test]
fn cores_are_gathered_for_a_gpu_job_once_its_gpu_is_free() {
    let mut cluster = Cluster::of(&["cores=4 gpus=1"]);
    cluster.submit("cores=1 gpus=1");
    let large = cluster.submit("cores=4 gpus=1");
    cluster.wait(PATIENCE);
    cluster.submit_many(50, "cores=1");
    assert_eq!(cluster.running(), [1, 3, 4, 5]);
    [1, 3, 4, 5].into_iter().for_each(|job| cluster.finish(job));
    assert_eq!(cluster.running(), [large]);
}

#[test]
fn a_whole_gpu_is_not_nibbled_away_by_fractions() {
    let mut cluster = Cluster::of(&["gpus=2"]);
    cluster.submit_many(8, "gpus=0.25");
    let whole = cluster.submit("gpus=1");
    assert!(
        time_until_start(&mut cluster, whole, 100, |c| _ = c.submit("gpus=0.25")) < 2 * PATIENCE
    );
}

#[test]
fn what_a_reservation_leaves_over_stays_in_use() {
    let mut cluster = Cluster::of(&["cores=8"]);
    cluster.submit("cores=4");
    cluster.submit("cores=6");
    cluster.wait(PATIENCE);
    cluster.submit_many(10, "cores=1");
    assert_eq!(cluster.running(), [1, 3, 4]);
    cluster.finish(3);
    assert_eq!(cluster.running(), [1, 4, 5]);
    cluster.finish(1);
    assert_eq!(cluster.running(), [2, 4, 5]);
}

#[test]
fn a_reservation_ends_when_its_job_is_cancelled_starts_elsewhere_or_loses_its_mission() {
    let endings: [fn(&mut Cluster); 3] =
        [|c| c.cancel(2), |c| _ = c.join("cores=4"), |c| c.close_mission(c.mission)];
    for end in endings {
        let mut cluster = Cluster::of(&["cores=4"]);
        let (small, large) = (cluster.mission, cluster.open_mission(0));
        cluster.by(small).submit("cores=1");
        cluster.by(large).submit("cores=4");
        cluster.wait(PATIENCE);
        cluster.by(small).submit("cores=1");
        assert_eq!(cluster.running(), [1]);
        end(cluster.by(large));
        assert!(cluster.has_started(3));
    }
}

#[test]
fn no_worker_is_kept_clear_for_a_job_that_it_will_never_fit() {
    for (offer, first, large) in [
        ("cores=4", "cores=1", "cores=8"),
        ("cores=4", "cores=1 resident", "cores=4"),
        ("cores=4 seconds=60", "cores=1", "cores=4 seconds=100"),
    ] {
        let mut cluster = Cluster::of(&[offer]);
        cluster.submit(first);
        cluster.submit(large);
        cluster.wait(2 * PATIENCE);
        cluster.submit_many(3, "cores=1");
        assert_eq!(cluster.running(), [1, 3, 4, 5], "{large} behind {first}");
    }
}

#[test]
fn a_reservation_lapses_when_the_worker_no_longer_has_the_time() {
    let mut cluster = Cluster::of(&["cores=4 seconds=60"]);
    cluster.submit("cores=1");
    cluster.submit("cores=4 seconds=50");
    cluster.wait(PATIENCE);
    cluster.submit("cores=1");
    assert_eq!(cluster.running(), [1]);
    cluster.wait(10_000);
    assert_eq!(cluster.running(), [1, 3]);
}
