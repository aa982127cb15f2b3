//! Cancels, crashes, sick and departing workers, and departing missions.

use crate::cluster::Cluster;
use grain_core::ids::JobId;
use grain_core::protocol::{
    FromClient, FromWorker, Growth, Loss, MissionInfo, Outcome, ToClient, ToWorker, WorkerState,
};
use grain_core::scheduler::{Output, Scheduler};

/// Five jobs in a row crash on the worker that has the tag `bad`, and then run on another.
fn sicken(cluster: &mut Cluster) {
    let jobs = cluster.submit_many(5, "+bad");
    let other = cluster.join("+bad runners=1");
    jobs.clone().for_each(|job| cluster.crash(job));
    jobs.for_each(|job| cluster.finish(job));
    cluster.leave(other);
}

#[test]
fn a_waiting_job_is_cancelled_at_once_and_only_once() {
    let mut cluster = Cluster::of(&["cores=1"]);
    cluster.submit_many(3, "cores=1");
    cluster.cancel(2);
    assert_eq!(cluster.verdict(2), Some((Outcome::Cancelled, "")));
    cluster.cancel(2);
    cluster.finish(1);
    assert_eq!(cluster.running(), [3]);
}

#[test]
fn a_cancelled_job_keeps_its_resources_until_it_has_stopped() {
    let mut cluster = Cluster::of(&[]);
    let worker = cluster.join("cores=4");
    cluster.submit_many(2, "cores=4");
    cluster.cancel(1);
    let lease = cluster.lane(1).lease.id;
    assert!(cluster.has_told(worker, ToWorker::Cancel { lease, job: JobId(1) }));
    cluster.wait(2_000);
    assert_eq!((cluster.running(), cluster.verdict(1)), (vec![1], None));
    cluster.end(1, Outcome::Cancelled, 2_000_000);
    assert_eq!(cluster.verdict(1), Some((Outcome::Cancelled, "")));
    cluster.finish(2);
    cluster.assert_idle();
}

#[test]
fn a_cancelled_job_never_runs_again_however_it_ends() {
    type Ending = fn(&mut Cluster);
    let endings: [(Ending, Outcome); 4] = [
        (|c| c.crash(1), Outcome::Cancelled),
        (|c| c.lose(1, Loss::Stopped), Outcome::Cancelled),
        (|c| c.leave(c.lane(1).worker), Outcome::Cancelled),
        (|c| c.end(1, Outcome::Error, 1), Outcome::Error),
    ];
    for (end, outcome) in endings {
        let mut cluster = Cluster::of(&["cores=1", "cores=1"]);
        cluster.submit("cores=1");
        cluster.cancel(1);
        end(&mut cluster);
        assert_eq!(cluster.verdict(1), Some((outcome, "")));
        cluster.assert_idle();
    }
}

#[test]
fn a_job_fails_when_it_has_taken_down_three_runners() {
    let mut cluster = Cluster::of(&["cores=1"]).growing(Growth::Fixed);
    cluster.submit("cores=1");
    for losses in 0..3 {
        assert_eq!(cluster.lane(1).tasks[0].losses, losses);
        cluster.crash(1);
        cluster.wait(1_000);
    }
    let reason = "it took down 3 runners; the last one died of SIGSEGV";
    assert_eq!(cluster.verdict(1), Some((Outcome::Lost, reason)));
    cluster.assert_idle();
}

#[test]
fn a_job_that_crashed_tries_other_workers() {
    let mut cluster = Cluster::of(&["cores=1", "cores=1", "cores=1"]);
    cluster.submit("cores=1");
    let mut tried = Vec::new();
    for _ in 0..3 {
        assert!(!tried.contains(&cluster.lane(1).worker));
        tried.push(cluster.lane(1).worker);
        cluster.crash(1);
    }
}

#[test]
fn the_neighbours_of_a_job_that_kills_every_runner_all_finish() {
    let mut cluster = Cluster::of(&["cores=1"]);
    cluster.submit_many(50, "cores=1");
    let killers = [10, 11, 12, 13];
    let mut crashes = 0;
    while let Some(&job) = cluster.running().first() {
        if killers.contains(&job) {
            crashes += 1;
            cluster.crash(job);
        } else {
            cluster.end(job, Outcome::Value, 10);
        }
    }
    assert!(crashes <= 3 * killers.len());
    for job in 1..=50 {
        let expected = if killers.contains(&job) { Outcome::Lost } else { Outcome::Value };
        assert_eq!(cluster.results[&job].outcome, expected);
    }
}

#[test]
fn the_suspects_of_a_shared_runners_crash_each_get_a_runner_of_their_own() {
    let mut cluster = Cluster::of(&["+web"]);
    cluster.submit_many(2, "+web shared");
    for job in [1, 2] {
        assert!(cluster.lane(job).lease.shared);
        cluster.lose(job, Loss::Crashed { reason: "died".into(), alone: false });
        assert!(!cluster.lane(job).lease.shared);
    }
}

#[test]
fn jobs_that_never_reached_the_runner_are_not_suspects() {
    let mut cluster = Cluster::of(&["cores=1"]);
    cluster.submit_many(4, "cores=1");
    cluster.end(1, Outcome::Value, 10);
    cluster.lanes.values_mut().for_each(|lane| lane.tasks.truncate(1));
    cluster.crash(2);
    cluster.join("cores=4");
    assert_eq!([2, 3, 4].map(|job| cluster.lane(job).tasks[0].losses), [1, 0, 0]);
}

#[test]
fn a_job_is_never_charged_for_workers_that_stop() {
    let mut cluster = Cluster::of(&["cores=1"]);
    cluster.submit("cores=1");
    for _ in 0..5 {
        cluster.end(1, Outcome::Cancelled, 10);
        cluster.lose(1, Loss::Stopped);
        let worker = cluster.lane(1).worker;
        cluster.worker_says(worker, FromWorker::Leaving);
        cluster.leave(worker);
        cluster.join("cores=1");
    }
    for _ in 0..2 {
        cluster.crash(1);
        // By now it runs apart from other jobs, and a worker is set aside for that once a tick.
        cluster.wait(250);
    }
    cluster.finish(1);
    assert_eq!(cluster.verdict(1), Some((Outcome::Value, "")));
}

#[test]
fn a_late_answer_from_a_worker_that_was_given_up_is_dropped() {
    let mut cluster = Cluster::of(&["cores=1", "cores=1"]);
    cluster.submit("cores=1");
    let (worker, late) = cluster.result_of(1, Outcome::Error, 10);
    cluster.leave(worker);
    cluster.worker_says(worker, late);
    assert_eq!(cluster.verdict(1), None);
    cluster.finish(1);
    assert_eq!(cluster.verdict(1), Some((Outcome::Value, "")));
}

#[test]
fn a_job_that_cannot_be_loaded_tries_each_worker_but_three_at_most() {
    for (workers, tries) in [(1, 1), (2, 2), (5, 3)] {
        let mut cluster = Cluster::of(&vec!["cores=1"; workers]);
        cluster.submit("cores=1");
        (0..tries).for_each(|_| cluster.end(1, Outcome::Unloadable, 10));
        assert_eq!(cluster.verdict(1), Some((Outcome::Unloadable, "")));
    }
}

#[test]
fn a_worker_where_jobs_fail_that_run_elsewhere_rests_and_is_tried_again() {
    let mut cluster = Cluster::of(&[]);
    let bad = cluster.join("+bad");
    for rest in [60_000, 120_000] {
        sicken(&mut cluster);
        assert_eq!(cluster.state_of(bad), WorkerState::Sick);
        assert!(cluster.status().workers[0].reason.as_ref().unwrap().contains("SIGSEGV"));
        assert!(cluster.notices.pop().unwrap().starts_with("worker +bad is out of service"));
        cluster.wait(rest - 1_000);
        assert_eq!(cluster.state_of(bad), WorkerState::Sick);
        cluster.wait(1_000);
        assert_eq!(cluster.state_of(bad), WorkerState::Active);
    }
}

#[test]
fn a_job_that_only_a_sick_worker_can_run_waits_for_it_even_on_a_fixed_pool() {
    let mut cluster = Cluster::of(&["+bad gpus=1", "cores=1"]).growing(Growth::Fixed);
    sicken(&mut cluster);
    let job = cluster.submit("gpus=1");
    cluster.wait(30_000);
    assert!(!cluster.has_started(job));
    assert_eq!(
        cluster.status().queues[0].reason,
        "worker +bad gpus=1 is out of service for a while"
    );
    cluster.wait(30_000);
    assert_eq!(cluster.running(), [job]);
}

#[test]
fn jobs_that_crash_everywhere_cost_no_worker() {
    let mut cluster = Cluster::of(&["cores=1", "cores=1", "cores=1"]);
    cluster.submit_many(20, "cores=1");
    while let Some(&job) = cluster.running().first() {
        cluster.crash(job);
        cluster.wait(100);
    }
    assert_eq!(cluster.status().missions[0].failed, 20);
    assert!(cluster.status().workers.iter().all(|worker| worker.state == WorkerState::Active));
}

#[test]
fn a_draining_worker_finishes_what_it_has_and_is_then_sent_away() {
    let mut cluster = Cluster::of(&[]);
    let worker = cluster.join("cores=2");
    cluster.submit_many(2, "cores=1");
    cluster.worker_says(worker, FromWorker::Draining);
    cluster.submit_many(10, "cores=1");
    cluster.end(1, Outcome::Value, 10);
    assert_eq!((cluster.running(), cluster.state_of(worker)), (vec![2], WorkerState::Draining));
    assert!(!cluster.has_told(worker, ToWorker::Quit));
    cluster.end(2, Outcome::Value, 10);
    assert!(cluster.has_told(worker, ToWorker::Quit));
    cluster.join("cores=1");
    assert_eq!(cluster.running(), [3]);
}

#[test]
fn a_lease_on_a_draining_worker_is_not_refilled() {
    let mut cluster = Cluster::of(&["cores=1"]);
    cluster.submit_many(100, "cores=1");
    cluster.end(1, Outcome::Value, 12_000);
    let workers = vec![cluster.lane(2).worker];
    cluster.client_says(FromClient::Quit { workers, force: false });
    (2..=4).for_each(|job| cluster.end(job, Outcome::Value, 12_000));
    cluster.assert_idle();
}

#[test]
fn a_worker_that_is_forced_to_quit_is_told_at_once() {
    let mut cluster = Cluster::of(&["cores=1", "cores=1"]);
    cluster.submit("cores=1");
    let worker = cluster.lane(1).worker;
    cluster.client_says(FromClient::Quit { workers: vec![worker], force: true });
    assert!(cluster.has_told(worker, ToWorker::Quit));
    cluster.lose(1, Loss::Stopped);
    assert_ne!(cluster.lane(1).worker, worker);
}

#[test]
fn what_a_departed_mission_held_returns_when_its_runners_are_gone() {
    let mut cluster = Cluster::of(&[]);
    let (worker, gone) = (cluster.join("cores=1"), cluster.mission);
    cluster.submit_many(5, "cores=1");
    cluster.open_mission(0);
    let other = cluster.submit("cores=1");
    cluster.close_mission(gone);
    assert!(cluster.has_told(worker, ToWorker::CloseMission(gone)));
    cluster.wait(1_000);
    assert_eq!(cluster.running(), [1]);
    cluster.lose(1, Loss::Stopped);
    cluster.finish(other);
    assert_eq!(cluster.results.len(), 1);
    cluster.assert_idle();
}

#[test]
fn a_mission_beyond_the_limit_is_refused_until_another_leaves() {
    let mut scheduler = Scheduler::new(Some(1));
    let open = |scheduler: &mut Scheduler| {
        let id = scheduler.connect_client();
        scheduler.handle_client(id, FromClient::Open(MissionInfo::default()));
        (id, scheduler.poll_outputs().any(|o| matches!(o, Output::Client(_, ToClient::Refused(_)))))
    };
    let (first, refused) = open(&mut scheduler);
    assert!(!refused && open(&mut scheduler).1);
    scheduler.disconnect_client(first);
    assert!(!open(&mut scheduler).1);
}
