//! A runner's lanes: batching of results, handing back, and cancels.

use bytes::Bytes;
use grain_core::ids::{JobId, LeaseId};
use grain_core::lanes::{HAND_BACK_AFTER, Lanes, Micros, TICK};
use grain_core::protocol::{FromRunner, Outcome, Task};
use std::ops::RangeInclusive;

const LEASE: LeaseId = LeaseId(7);

fn tasks(jobs: RangeInclusive<u64>) -> Vec<Task> {
    jobs.map(|job| Task { job: JobId(job), losses: 0, payload: Bytes::new(), data: None }).collect()
}

/// A lane with these jobs, of which the first is running.
fn running(jobs: RangeInclusive<u64>) -> Lanes {
    let mut lanes = Lanes::default();
    lanes.open(LEASE);
    assert!(lanes.assign(LEASE, 0, tasks(jobs), 0));
    lanes.take(LEASE, 0).unwrap();
    lanes
}

/// Ends the running job, and gives the next.
fn advance(lanes: &mut Lanes, now: Micros) -> Option<u64> {
    lanes.finish(LEASE, Outcome::Value, Bytes::new(), now);
    lanes.take(LEASE, now).map(|task| task.job.0)
}

fn said(lanes: &mut Lanes) -> Vec<String> {
    let describe = |message| match message {
        FromRunner::Finished { results, .. } => {
            format!(
                "{:?} {:?}",
                results[0].outcome,
                Vec::from_iter(results.iter().map(|r| r.job.0))
            )
        }
        FromRunner::Returned { epoch, jobs, .. } => {
            format!("epoch {epoch} {:?}", Vec::from_iter(jobs.iter().map(|job| job.0)))
        }
        other => format!("{other:?}"),
    };
    lanes.poll_messages().map(describe).collect()
}

#[test]
fn a_lone_result_leaves_at_once_and_needs_no_timer() {
    let mut lanes = running(1..=1);
    assert!(!lanes.needs_ticks());
    assert_eq!(advance(&mut lanes, 5), None);
    assert_eq!(said(&mut lanes), ["Value [1]"]);
}

#[test]
fn results_leave_in_batches_each_time_the_lane_is_half_empty() {
    let mut lanes = running(1..=8);
    while advance(&mut lanes, 0).is_some() {}
    assert_eq!(said(&mut lanes), ["Value [1, 2, 3, 4]", "Value [5, 6]", "Value [7]", "Value [8]"]);
}

#[test]
fn a_result_does_not_wait_for_a_long_job_behind_it() {
    let mut lanes = running(1..=8);
    advance(&mut lanes, 10);
    assert!(said(&mut lanes).is_empty() && lanes.needs_ticks());
    lanes.tick(TICK);
    assert_eq!(said(&mut lanes), ["Value [1]"]);
}

#[test]
fn javascript_is_woken_only_for_a_lane_that_has_run_dry() {
    let mut lanes = running(1..=1);
    assert!(!lanes.assign(LEASE, 0, tasks(2..=2), 0));
    assert_eq!([advance(&mut lanes, 0), advance(&mut lanes, 0)], [Some(2), None]);
    assert!(lanes.assign(LEASE, 0, tasks(3..=3), 0));
    assert!(!lanes.assign(LEASE, 0, tasks(4..=4), 0));
}

#[test]
fn jobs_stuck_behind_a_long_one_go_back_and_those_on_their_way_bounce() {
    let mut lanes = running(1..=3);
    lanes.tick(HAND_BACK_AFTER - 1);
    assert!(said(&mut lanes).is_empty());
    lanes.tick(HAND_BACK_AFTER);
    assert!(!lanes.needs_ticks());
    lanes.assign(LEASE, 0, tasks(4..=5), HAND_BACK_AFTER);
    assert_eq!(said(&mut lanes), ["epoch 1 [2, 3]", "epoch 1 [4, 5]"]);
    lanes.assign(LEASE, 1, tasks(6..=6), HAND_BACK_AFTER);
    assert_eq!(advance(&mut lanes, HAND_BACK_AFTER), Some(6));
}

#[test]
fn a_runner_that_is_slow_to_start_keeps_its_first_job() {
    let mut lanes = Lanes::default();
    lanes.open(LEASE);
    lanes.assign(LEASE, 0, tasks(1..=3), 0);
    lanes.tick(HAND_BACK_AFTER);
    assert_eq!(said(&mut lanes), ["epoch 1 [2, 3]"]);
    assert_eq!(lanes.take(LEASE, HAND_BACK_AFTER).unwrap().job, JobId(1));
}

#[test]
fn a_waiting_job_is_cancelled_without_javascript_and_only_once() {
    let mut lanes = running(1..=3);
    assert!(!lanes.cancel(LEASE, JobId(2)) && !lanes.cancel(LEASE, JobId(2)));
    assert_eq!(said(&mut lanes), ["Cancelled [2]"]);
    assert_eq!(advance(&mut lanes, 0), Some(3));
}

#[test]
fn nothing_starts_after_a_running_job_that_was_cancelled() {
    let mut lanes = running(1..=4);
    advance(&mut lanes, 0);
    assert!(lanes.cancel(LEASE, JobId(2)));
    assert_eq!(said(&mut lanes), ["Value [1]", "epoch 1 [3, 4]"]);
    assert_eq!(advance(&mut lanes, 0), None);
}

#[test]
fn a_stop_sends_the_results_that_were_held_and_starts_no_more() {
    let mut lanes = running(1..=8);
    advance(&mut lanes, 0);
    lanes.stop();
    assert_eq!(advance(&mut lanes, 0), None);
    assert_eq!(said(&mut lanes), ["Value [1]", "epoch 1 [3, 4, 5, 6, 7, 8]", "Value [2]"]);
}

#[test]
fn loading_a_module_does_not_count_toward_a_jobs_length() {
    let mut lanes = running(1..=1);
    lanes.restart_clock(LEASE, 900);
    advance(&mut lanes, 1_000);
    let messages = Vec::from_iter(lanes.poll_messages());
    let [FromRunner::Started(LEASE), FromRunner::Finished { results, .. }] = &messages[..] else {
        panic!("{messages:?}");
    };
    assert_eq!(results[0].micros, 100);
}

#[test]
fn a_closed_lane_ignores_whatever_comes_late() {
    let mut lanes = running(1..=3);
    lanes.close(LEASE);
    assert!(!lanes.assign(LEASE, 0, tasks(4..=4), 0) && !lanes.cancel(LEASE, JobId(1)));
    assert_eq!(advance(&mut lanes, 0), None);
    lanes.tick(HAND_BACK_AFTER);
    assert!(said(&mut lanes).is_empty() && !lanes.needs_ticks());
}
