//! Which job fits where.

use crate::cluster::Cluster;
use crate::notation;
use grain_core::ids::{JobId, LeaseId};
use grain_core::protocol::{Finished, FromClient, Outcome, ToClient};
use grain_core::scheduler::Output;

#[test]
fn a_third_job_waits_for_a_core_and_gets_the_one_that_was_freed() {
    let mut cluster = Cluster::of(&["cores=2"]);
    cluster.submit_many(3, "cores=1");
    assert_eq!(cluster.running(), [1, 2]);
    assert_eq!([cluster.ids(1, "cores"), cluster.ids(2, "cores")], ["0", "1"]);
    cluster.finish(2);
    assert_eq!(cluster.ids(3, "cores"), "1");
    cluster.finish(1);
    cluster.finish(3);
    cluster.assert_idle();
}

#[test]
fn ids_beyond_one_machine_word_are_handed_out_and_taken_back() {
    let mut cluster = Cluster::of(&["cores=130"]);
    cluster.submit("cores=63");
    cluster.submit("cores=3");
    cluster.submit("cores=64");
    assert_eq!(cluster.ids(2, "cores"), "63,64,65");
    (1..=3).for_each(|job| cluster.finish(job));
    cluster.assert_idle();
}

#[test]
fn every_kind_of_resource_limits_how_many_jobs_run() {
    for (offer, request, count) in [
        ("cores=8 memory=16", "cores=1 memory=5", 3),
        ("cores=8 memory=16", "cores=4 memory=1", 2),
        ("memory=0.3", "memory=0.1", 3),
        ("capacity=2", "capacity=1", 2),
        ("cores=8 gpus=4", "cores=1 gpus=2", 2),
        ("gpus=4", "gpus=1.5", 2),
        ("ports=3", "ports=1", 3),
        ("cores=8 memory=8 gpus=8 licences=3", "cores=1 memory=1 gpus=1 licences=1", 3),
        ("+fast", "+fast", 10),
        ("cores=2", "cores=1 gpus=0", 2),
        ("cores=8 runners=3", "cores=1", 3),
        ("memory=64 runners=1 slots=4", "memory=1 shared", 4),
    ] {
        let mut cluster = Cluster::of(&[offer]);
        let jobs = cluster.submit_many(10, request);
        assert_eq!(cluster.running().len(), count, "{request} on {offer}");
        jobs.for_each(|job| cluster.finish(job));
        cluster.assert_idle();
    }
}

#[test]
fn a_job_goes_to_the_one_worker_that_has_all_it_needs() {
    let mut cluster = Cluster::of(&["cores=8 memory=2 +fast", "cores=1 memory=64 +fast"]);
    let right = cluster.join("cores=16 memory=128 +fast");
    cluster.join("cores=8 memory=64");
    cluster.submit("cores=4 memory=32 +fast");
    assert_eq!(cluster.lane(1).worker, right);
}

#[test]
fn a_tag_does_not_stand_in_for_an_amount_of_the_same_name() {
    let mut cluster = Cluster::of(&["+licence"]);
    cluster.submit("licence=1");
    assert_eq!(cluster.running(), []);
}

#[test]
fn fractions_share_one_gpu_and_leave_the_other_whole() {
    let mut cluster = Cluster::of(&["gpus=2"]);
    cluster.submit("gpus=0.5");
    cluster.submit_many(2, "gpus=0.25");
    cluster.submit("gpus=1");
    assert_eq!([1, 2, 3, 4].map(|job| cluster.ids(job, "gpus")), ["0", "0", "0", "1"]);
    (1..=4).for_each(|job| cluster.finish(job));
    cluster.submit("gpus=2");
    assert_eq!(cluster.ids(5, "gpus"), "0,1");
}

#[test]
fn a_fraction_is_never_pieced_together_from_two_gpus() {
    let mut cluster = Cluster::of(&["gpus=2"]);
    cluster.submit_many(3, "gpus=0.6");
    cluster.submit("gpus=0.4");
    assert_eq!(cluster.running(), [1, 2, 4]);
}

#[test]
fn small_jobs_pack_onto_one_worker_so_that_another_stays_whole() {
    let mut cluster = Cluster::of(&["cores=4", "cores=4"]);
    (0..4).for_each(|_| _ = cluster.submit("cores=1"));
    cluster.submit("cores=4");
    assert_eq!(cluster.running(), [1, 2, 3, 4, 5]);
}

#[test]
fn shared_jobs_spread_over_the_workers() {
    let mut cluster = Cluster::of(&["+web", "+web"]);
    cluster.submit_many(6, "+web shared");
    assert!(cluster.workers.values().all(|worker| worker.leases.len() == 3));
}

#[test]
fn a_job_starts_only_where_its_soft_limit_remains() {
    let mut cluster = Cluster::of(&["cores=4 seconds=100"]);
    cluster.submit("cores=1 seconds=60..600");
    assert_eq!(cluster.lane(1).lease.time_limit, Some(600_000));
    cluster.wait(50_000);
    cluster.submit("cores=1 seconds=60..600");
    cluster.submit("cores=1 seconds=30");
    assert_eq!(cluster.running(), [1, 3]);
    let endless = cluster.join("cores=1");
    assert_eq!(cluster.lane(2).worker, endless);
}

#[test]
fn a_worker_past_its_end_gets_nothing() {
    let mut cluster = Cluster::of(&["cores=4 seconds=1"]);
    cluster.wait(1_000);
    cluster.submit("cores=1");
    assert_eq!(cluster.running(), []);
}

#[test]
fn a_group_learns_its_limits_from_its_first_eight_long_runs() {
    let mut cluster = Cluster::of(&[]);
    let first = cluster.join("cores=1");
    let mut run = |seconds: u64, outcome| {
        let job = cluster.submit("cores=1 group=fit");
        let limit = cluster.lane(job).lease.time_limit;
        cluster.end(job, outcome, seconds * 1_000_000);
        limit
    };
    assert_eq!(run(9, Outcome::Value), None);
    assert_eq!(run(500, Outcome::Error), None);
    // A mean of 100 s and a standard deviation of 2 s.
    for seconds in [97, 103, 98, 102, 99, 101, 100, 100] {
        assert_eq!(run(seconds, Outcome::Value), None);
    }
    assert_eq!(run(20, Outcome::Value), Some(110_000));
    assert_eq!(run(20, Outcome::Value), Some(110_000));

    cluster.leave(first);
    cluster.join("cores=1 seconds=103");
    let job = cluster.submit("cores=1 group=fit");
    assert_eq!(cluster.running(), []);
    let long_enough = cluster.join("cores=1 seconds=105");
    assert_eq!(cluster.lane(job).worker, long_enough);
}

fn run_here(cluster: &Cluster) -> Vec<(u64, LeaseId)> {
    let calls = cluster.log.iter().filter_map(|output| match output {
        Output::Client(_, ToClient::RunHere { lease, task, .. }) => Some((task.job.0, lease.id)),
        _ => None,
    });
    calls.collect()
}

#[test]
fn the_jobs_of_a_specialized_worker_run_in_their_mission_one_a_slot() {
    let mut cluster = Cluster::of(&["capacity=1 specialized"]);
    cluster.submit_many(3, "capacity=1");
    let [(1, lease)] = run_here(&cluster)[..] else { panic!("{:?}", cluster.log) };
    let result = Finished::verdict(JobId(1), Outcome::Value, "answer");
    cluster.client_says(FromClient::Ran { lease, result });
    assert_eq!(cluster.verdict(1), Some((Outcome::Value, "answer")));

    let [_, (2, lease)] = run_here(&cluster)[..] else { panic!("{:?}", cluster.log) };
    cluster.cancel(2);
    assert!(cluster.log.contains(&Output::Client(cluster.mission, ToClient::StopHere { lease })));
    assert_eq!(run_here(&cluster).len(), 2);
    cluster.client_says(FromClient::Ran { lease, result: Finished::cancelled(JobId(2)) });
    assert_eq!(run_here(&cluster).len(), 3);
    cluster.close_mission(cluster.mission);
    cluster.assert_idle();
}

#[test]
fn a_job_that_names_no_resource_stays_off_specialized_workers() {
    let mut cluster = Cluster::of(&["capacity=1 specialized"]);
    cluster.submit("seconds=60");
    assert_eq!(run_here(&cluster), []);
    cluster.join("cores=1");
    assert_eq!(cluster.running(), [1]);
}

#[test]
fn a_worker_that_a_mission_adds_serves_only_that_mission_and_leaves_with_it() {
    let mut cluster = Cluster::of(&[]);
    let (owner, other) = (cluster.mission, cluster.open_mission(0));
    cluster.by(owner).client_says(FromClient::AddWorker(notation::worker("+api")));
    cluster.by(other).submit("+api");
    cluster.by(owner).submit("+api");
    assert!(matches!(run_here(&cluster)[..], [(2, _)]));
    cluster.close_mission(owner);
    assert_eq!(cluster.status().workers, []);
}
