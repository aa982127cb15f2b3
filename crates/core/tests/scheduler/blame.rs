//! Bad nodes, jobs that kill workers, the ends of allocations, and workers that are short of room.

use crate::cluster::Cluster;
use grain_core::ids::WorkerId;
use grain_core::protocol::{Doubt, FromWorker, Loss, Outcome, ToWorker, WorkerState};
use grain_core::scheduler::Output;
use std::collections::BTreeMap;

const RETRIED: &str = "cores=1 retries";

/// Runs `count` jobs of 300 ms, of which those fail at once for which `fails` holds, given the
/// worker, the input and the number of the try. Gives how many failed for good.
fn sweep(
    cluster: &mut Cluster,
    count: u64,
    retries: u32,
    fails: impl Fn(WorkerId, u64, u32) -> bool,
) -> usize {
    let request = if retries > 0 { RETRIED } else { "cores=1" };
    let jobs = cluster.submit_many(count, request);
    let mut open = BTreeMap::from_iter(jobs.map(|job| (job, (job, 0))));
    let mut failed = 0;
    while !open.is_empty() {
        assert!(cluster.now < 3_600_000, "stuck: {:?}", cluster.status().queues);
        cluster.wait(10);
        for job in cluster.running() {
            let (lane, (input, tries)) = (cluster.lane(job), open[&job]);
            if fails(lane.worker, input, tries) {
                cluster.end(job, Outcome::Error, 30_000);
                if tries < retries {
                    open.insert(cluster.retry(job, request), (input, tries + 1));
                } else {
                    failed += 1;
                }
            } else if cluster.now - lane.since >= 300 {
                cluster.end(job, Outcome::Value, 300_000);
            } else {
                continue;
            }
            open.remove(&job);
        }
    }
    failed
}

fn pool(workers: usize, doubt: Doubt) -> (Cluster, Vec<WorkerId>) {
    let mut cluster = Cluster::of(&vec!["cores=1"; workers]);
    cluster.doubt = doubt;
    let workers = cluster.workers.keys().copied().collect();
    (cluster, workers)
}

#[test]
fn bad_nodes_are_taken_out_of_service_and_fail_no_job_that_has_retries() {
    for (doubt, bad) in [(Doubt::None, 1), (Doubt::Slight, 1), (Doubt::None, 2), (Doubt::Slight, 2)]
    {
        let (mut cluster, workers) = pool(bad + 1, doubt);
        assert_eq!(sweep(&mut cluster, 40, 2, |worker, _, _| workers[..bad].contains(&worker)), 0);
        assert!(workers[..bad].iter().all(|&worker| cluster.state_of(worker) == WorkerState::Sick));
        assert_eq!(cluster.state_of(workers[bad]), WorkerState::Active);
    }
}

#[test]
fn a_bad_node_fails_only_a_few_commands_that_have_no_retries() {
    let (mut cluster, workers) = pool(3, Doubt::Slight);
    let failed = sweep(&mut cluster, 300, 0, |worker, _, _| worker == workers[0]);
    assert!((5..=10).contains(&failed), "{failed}");
    let reason = cluster.status().workers[0].reason.clone().unwrap();
    assert!(reason.ends_with("their commands fail"), "{reason}");
}

#[test]
fn jobs_that_fail_wherever_they_run_take_no_node_out() {
    type Fails = fn(u64, u32) -> bool;
    let kinds: [Fails; 5] = [
        |_, _| true,
        |input, _| (20..120).contains(&input),
        |input, _| input % 20 < 12,
        |input, _| {
            input.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(17).wrapping_mul(input) >> 63 == 0
        },
        |_, tries| tries == 0,
    ];
    for (kind, fails) in kinds.into_iter().enumerate() {
        for (workers, retries) in [(2, 0), (2, 3), (5, 0), (5, 1)] {
            let (mut cluster, _) = pool(workers, Doubt::Slight);
            sweep(&mut cluster, 200, retries, |_, input, tries| fails(input, tries));
            assert_eq!(
                cluster.notices, [""; 0],
                "kind {kind}, {workers} workers, {retries} retries"
            );
        }
    }
}

#[test]
fn a_retry_waits_a_while_for_another_worker_and_then_goes_back() {
    let (mut cluster, _) = pool(2, Doubt::None);
    cluster.submit_many(2, RETRIED);
    let worker = cluster.lane(1).worker;
    cluster.end(1, Outcome::Error, 30_000);
    let retry = cluster.retry(1, RETRIED);
    cluster.wait(1_000);
    assert_eq!(cluster.running(), [2]);
    cluster.wait(1_250);
    assert_eq!(cluster.lane(retry).worker, worker);
}

#[test]
fn a_job_that_kills_workers_runs_alone_and_fails_and_the_rest_finish() {
    for (cores, most_deaths) in [(1, 4), (8, 4), (128, 5)] {
        let offer = format!("cores={cores}");
        let mut cluster = Cluster::of(&[&offer, &offer]);
        cluster.submit_many(400, "cores=1");
        let (killer, mut deaths, mut company) = (3, 0, 0);
        while cluster.results.len() < 400 {
            assert!(cluster.now < 600_000, "stuck: {:?}", cluster.status().queues);
            cluster.wait(250);
            if cluster.running().contains(&killer) {
                let worker = cluster.lane(killer).worker;
                (deaths, company) = (deaths + 1, cluster.workers[&worker].leases.len());
                cluster.leave(worker);
                cluster.join(&offer);
            }
            cluster
                .running()
                .into_iter()
                .filter(|&job| job != killer)
                .take(3)
                .for_each(|job| cluster.finish(job));
        }
        assert!(deaths <= most_deaths && company == 1, "{cores} cores: {deaths}, {company}");
        let (outcome, reason) = cluster.verdict(killer).unwrap();
        assert!(outcome == Outcome::Lost && reason.contains("workers have died while it ran"));
        assert_eq!(cluster.status().missions[0].done, 399);
    }
}

#[test]
fn a_suspect_gets_a_worker_to_itself_although_other_jobs_never_run_out() {
    let mut cluster = Cluster::of(&["cores=4"]);
    cluster.submit("cores=1");
    cluster.leave(cluster.lane(1).worker);
    let second = cluster.join("cores=4");
    cluster.submit_many(1000, "cores=1");
    cluster.join("cores=4");
    cluster.leave(second);
    cluster.wait(250);
    cluster.finish(cluster.oldest());
    assert!(cluster.status().queues[0].reason.contains("without other jobs"));
    (0..3).for_each(|_| cluster.finish(cluster.oldest()));
    assert_eq!(cluster.running(), [1]);
    cluster.finish(1);
    cluster.wait(250);
    assert_eq!(cluster.running().len(), 4);
}

#[test]
fn a_worker_that_keeps_losing_its_connection_makes_no_job_a_suspect() {
    let mut cluster = Cluster::of(&["name=w cores=2"]);
    cluster.submit_many(2, "cores=1");
    for joins in 1..10 {
        cluster.leave(cluster.lane(1).worker);
        cluster.join(&format!("name=w cores=2 rejoins={joins}"));
        assert_eq!(cluster.running(), [1, 2]);
    }
}

type Ending = fn(&mut Cluster);
const SIGNS_OF_AN_END: [Ending; 3] =
    [|c| c.crash(1), |c| c.end(1, Outcome::Error, 1_000_000), |c| c.finish(1)];

fn slow_to_answer() -> Cluster {
    let mut cluster = Cluster::of(&[]);
    (cluster.doubt, cluster.is_slow_to_answer) = (Doubt::Slight, true);
    cluster.submit("cores=1");
    cluster
}

#[test]
fn the_end_of_an_allocation_costs_a_job_nothing_whoever_hears_of_it_first() {
    for (end, worker_is_first) in
        SIGNS_OF_AN_END.into_iter().flat_map(|end| [(end, true), (end, false)])
    {
        let mut cluster = slow_to_answer();
        for losses in 0..10 {
            let worker = cluster.join("cores=1");
            assert_eq!(cluster.lane(1).tasks[0].losses, losses);
            if worker_is_first {
                cluster.worker_says(worker, FromWorker::Leaving);
                end(&mut cluster);
            } else {
                end(&mut cluster);
                cluster.worker_says(worker, FromWorker::Leaving);
            }
            cluster.leave(worker);
        }
        assert_eq!(cluster.verdict(1), None);
        assert!(cluster.notices[1].starts_with("job 1 has been on 10 workers"));
    }
}

#[test]
fn a_job_under_which_workers_keep_being_stopped_lets_its_neighbour_finish() {
    let mut cluster = Cluster::of(&["cores=2"]);
    cluster.submit_many(2, "cores=1");
    for _ in 0..5 {
        assert_eq!(cluster.running(), [1, 2]);
        let worker = cluster.lane(1).worker;
        cluster.worker_says(worker, FromWorker::Leaving);
        cluster.leave(worker);
        cluster.join("cores=2");
    }
    cluster.join("cores=2");
    assert_ne!(cluster.lane(1).worker, cluster.lane(2).worker);
}

/// Has the only worker told to stop this long after job 1 began on it, and replaces it.
fn stop_after(cluster: &mut Cluster, time: u64) {
    let worker = cluster.lane(1).worker;
    cluster.wait(time);
    cluster.worker_says(worker, FromWorker::Leaving);
    cluster.leave(worker);
    cluster.join("cores=2");
    cluster.wait(250);
}

#[test]
fn a_job_that_has_each_of_its_workers_stopped_fails_and_the_rest_go_on() {
    let mut cluster = Cluster::of(&["cores=2"]);
    cluster.submit_many(4, "cores=1");
    for stop in 0..15 {
        assert_eq!(cluster.verdict(1), None, "after {stop} stops");
        stop_after(&mut cluster, 20_000 + stop % 3 * 5_000);
    }
    let (outcome, reason) = cluster.verdict(1).unwrap();
    assert!(outcome == Outcome::Lost && reason.starts_with("15 workers were told to stop"));
    for job in 2..=4 {
        cluster.finish(job);
        cluster.wait(250);
    }
    assert_eq!(cluster.status().missions[0].done, 3);
}

#[test]
fn a_suspect_does_not_start_while_the_ending_of_the_one_before_is_in_doubt() {
    let mut cluster = slow_to_answer();
    cluster.join("cores=2");
    cluster.submit_many(2, "cores=1");
    (0..5).for_each(|_| stop_after(&mut cluster, 1_000));
    assert_eq!(cluster.running(), [1]);
    let worker = cluster.lane(1).worker;
    cluster.end(1, Outcome::Error, 1_000_000);
    cluster.wait(250);
    assert!(cluster.running().is_empty());
    let question = cluster.log.iter().find_map(|output| match output {
        Output::Worker(_, ToWorker::Question(question)) => Some(question.id),
        _ => None,
    });
    cluster.worker_says(worker, FromWorker::Staying(question.unwrap()));
    assert_eq!((cluster.verdict(1), cluster.running()), (Some((Outcome::Error, "")), vec![2]));
}

#[test]
fn preemptions_at_any_time_or_late_in_a_run_never_fail_a_job() {
    for times in [[10_000, 200_000, 60_000], [400_000; 3]] {
        let mut cluster = Cluster::of(&["cores=2"]);
        cluster.submit("cores=1");
        times.into_iter().cycle().take(30).for_each(|time| stop_after(&mut cluster, time));
        assert_eq!(cluster.running(), [1]);
    }
}

#[test]
fn a_result_in_doubt_frees_its_resources_and_keeps_a_draining_worker_until_it_is_confirmed() {
    let mut cluster = slow_to_answer();
    let worker = cluster.join("cores=1");
    cluster.submit("cores=1");
    cluster.end(1, Outcome::Error, 1_000_000);
    assert_eq!((cluster.running(), cluster.verdict(1)), (vec![2], None));
    cluster.worker_says(worker, FromWorker::Draining);
    cluster.finish(2);
    cluster.cancel(2);
    assert!(cluster.verdict(2).is_some() && !cluster.has_told(worker, ToWorker::Quit));
    let question = cluster.log.iter().find_map(|output| match output {
        Output::Worker(_, ToWorker::Question(question)) => Some(question.id),
        _ => None,
    });
    cluster.worker_says(worker, FromWorker::Staying(question.unwrap()));
    assert_eq!(cluster.verdict(1), Some((Outcome::Error, "")));
    assert!(cluster.has_told(worker, ToWorker::Quit));
}

/// The worker's time runs out under job 1, with SIGTERM or only with SIGKILL.
fn run_out(cluster: &mut Cluster, worker: WorkerId, is_warned: bool) {
    cluster.wait(100_000);
    if is_warned {
        cluster.worker_says(worker, FromWorker::Leaving);
        cluster.lose(1, Loss::Stopped);
    }
    cluster.leave(worker);
}

#[test]
fn a_job_that_outlives_whole_allocations_is_reported_each_time_and_fails_only_at_its_limit() {
    for (request, last) in [("cores=1", None), ("cores=1 allocations=6", Some(Outcome::Lost))] {
        let mut cluster = Cluster::of(&[]);
        cluster.submit(request);
        for round in 1..=6 {
            assert_eq!(cluster.verdict(1), None);
            let worker = cluster.join("cores=1 seconds=100");
            run_out(&mut cluster, worker, round % 2 == 0);
        }
        assert_eq!(cluster.verdict(1).map(|(outcome, _)| outcome), last);
        let reports =
            Vec::from_iter(cluster.notices.iter().filter(|n| n.starts_with("job 1 has outlived")));
        assert_eq!(reports.len(), if last.is_some() { 5 } else { 6 });
        assert!(reports[4].contains("5 whole allocations") && reports[4].contains("00:01:40"));
    }
}

#[test]
fn a_job_that_began_late_in_an_allocation_has_not_outlived_it() {
    let mut cluster = Cluster::of(&[]);
    let worker = cluster.join("cores=1 seconds=100");
    cluster.wait(50_000);
    cluster.submit("cores=1 allocations=1");
    run_out(&mut cluster, worker, true);
    assert_eq!((cluster.verdict(1), cluster.notices.len()), (None, 0));
}

#[test]
fn a_worker_that_is_short_of_room_gets_fewer_jobs_and_its_mission_one_warning() {
    let mut cluster = Cluster::of(&[]);
    let worker = cluster.join("cores=8");
    let shortage = |runners| FromWorker::Shortage { runners, resource: "descriptors".into() };
    cluster.submit_many(20, "cores=1");
    cluster.worker_says(worker, shortage(3));
    cluster.worker_says(worker, shortage(2));
    (1..=8).for_each(|job| cluster.finish(job));
    assert_eq!(cluster.running(), [9, 10]);
    cluster.worker_says(worker, shortage(4));
    assert_eq!((cluster.running().len(), cluster.notices.len()), (4, 1));
}
