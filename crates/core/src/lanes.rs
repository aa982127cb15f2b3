//! A runner's side of its leases: one lane of jobs for each.
//!
//! The lanes are driven from two threads. JavaScript takes jobs and hands in results; the IO
//! thread adds jobs, cancels them and ticks. So a job that blocks JavaScript holds up neither the
//! results before it nor the jobs behind it.
//!
//! Handing jobs back starts a new epoch, and jobs sent under an older one bounce, since they
//! would otherwise overtake those that were handed back.

use crate::ids::{JobId, LeaseId};
use crate::protocol::{Doubt, Finished, FromRunner, Outcome, Task};
use bytes::Bytes;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// Microseconds on the caller's monotonic clock.
pub type Micros = u64;

/// How often [`Lanes::tick`] is due while [`Lanes::needs_ticks`]: the longest that a result waits.
pub const TICK: Micros = 12_000;
/// A lane holds half this much work, so a job that has waited this long is stuck behind
/// a long one and is better off elsewhere.
pub const HAND_BACK_AFTER: Micros = 48_000;

#[derive(Debug, Default)]
struct Lane {
    epoch: u32,
    waiting: VecDeque<(Task, Micros)>,
    running: Option<(JobId, Micros)>,
    /// JavaScript is working through this lane, or has been told to.
    attended: bool,
    unsent: Vec<Finished>,
}

impl Lane {
    fn flush(&mut self, lease: LeaseId, outbox: &mut Vec<FromRunner>) {
        if !self.unsent.is_empty() {
            outbox.push(FromRunner::Finished { lease, results: std::mem::take(&mut self.unsent) });
        }
    }

    /// Returns every job but the one that runs or is about to.
    fn hand_back(&mut self, lease: LeaseId, outbox: &mut Vec<FromRunner>) {
        self.flush(lease, outbox);
        self.epoch += 1;
        let jobs = self.waiting.drain(self.first_spare()..).map(|(task, _)| task.job).collect();
        outbox.push(FromRunner::Returned { lease, epoch: self.epoch, jobs });
    }

    fn first_spare(&self) -> usize {
        usize::from(self.running.is_none()).min(self.waiting.len())
    }
}

#[derive(Debug, Default)]
pub struct Lanes {
    lanes: FxHashMap<LeaseId, Lane>,
    /// The lanes that may have spare jobs or unsent results.
    backlogged: FxHashSet<LeaseId>,
    outbox: Vec<FromRunner>,
    /// When there was last a reason for slight doubt, and for strong doubt.
    slight_doubt: Option<Micros>,
    strong_doubt: Option<Micros>,
    stopped: bool,
}

impl Lanes {
    pub fn open(&mut self, lease: LeaseId) {
        self.lanes.insert(lease, Lane::default());
    }

    pub fn close(&mut self, lease: LeaseId) {
        self.lanes.remove(&lease);
    }

    /// Gives whether JavaScript must be told that the lane has work.
    pub fn assign(&mut self, lease: LeaseId, epoch: u32, tasks: Vec<Task>, now: Micros) -> bool {
        let Some(lane) = self.lanes.get_mut(&lease) else { return false };
        if epoch < lane.epoch {
            let jobs = tasks.iter().map(|task| task.job).collect();
            self.outbox.push(FromRunner::Returned { lease, epoch: lane.epoch, jobs });
            return false;
        }
        lane.waiting.extend(tasks.into_iter().map(|task| (task, now)));
        if lane.waiting.len() > lane.first_spare() {
            self.backlogged.insert(lease);
        }
        !std::mem::replace(&mut lane.attended, true)
    }

    /// Gives whether the job is running, in which case JavaScript must cancel it.
    pub fn cancel(&mut self, lease: LeaseId, job: JobId) -> bool {
        let Some(lane) = self.lanes.get_mut(&lease) else { return false };
        if lane.running.is_some_and(|(running, _)| running == job) {
            // The runner may have to be killed for this job, so nothing may start after it.
            lane.hand_back(lease, &mut self.outbox);
            return true;
        }
        if let Some(at) = lane.waiting.iter().position(|(task, _)| task.job == job) {
            lane.waiting.remove(at);
            lane.unsent.push(Finished::cancelled(job));
            lane.flush(lease, &mut self.outbox);
        }
        false
    }

    /// Starts no more jobs, for a runner that is about to exit. Those that wait behind another are
    /// handed back, so that they lose no attempt.
    pub fn stop(&mut self) {
        self.stopped = true;
        for (&lease, lane) in &mut self.lanes {
            if lane.waiting.len() > lane.first_spare() {
                lane.hand_back(lease, &mut self.outbox);
            }
            lane.waiting.clear();
            lane.flush(lease, &mut self.outbox);
        }
    }

    pub fn take(&mut self, lease: LeaseId, now: Micros) -> Option<Task> {
        let lane = self.lanes.get_mut(&lease)?;
        let task = lane.waiting.pop_front().map(|(task, _)| task).filter(|_| !self.stopped);
        lane.running = task.as_ref().map(|task| (task.job, now));
        lane.attended = task.is_some();
        task
    }

    /// Starts the running job's clock anew, so that loading its module does not count.
    pub fn restart_clock(&mut self, lease: LeaseId, now: Micros) {
        if let Some((_, since)) = self.lanes.get_mut(&lease).and_then(|lane| lane.running.as_mut())
        {
            *since = now;
            self.outbox.push(FromRunner::Started(lease));
        }
    }

    /// When the lane's running job began.
    pub fn running_since(&self, lease: LeaseId) -> Option<Micros> {
        self.lanes.get(&lease)?.running.map(|(_, since)| since)
    }

    /// Casts doubt on the result of every job that is running now.
    pub fn cast_doubt(&mut self, doubt: Doubt, now: Micros) {
        match doubt {
            Doubt::None => {}
            Doubt::Slight => self.slight_doubt = Some(now),
            Doubt::Strong => self.strong_doubt = Some(now),
        }
    }

    pub fn finish(&mut self, lease: LeaseId, outcome: Outcome, payload: Bytes, now: Micros) {
        let Some(lane) = self.lanes.get_mut(&lease) else { return };
        let Some((job, since)) = lane.running.take() else { return };
        let doubt = match (self.strong_doubt > Some(since), self.slight_doubt > Some(since)) {
            (true, _) => Doubt::Strong,
            (_, true) => Doubt::Slight,
            _ => Doubt::None,
        };
        lane.unsent.push(Finished {
            job,
            outcome,
            doubt,
            micros: now.saturating_sub(since),
            payload,
        });
        // Reporting at the halfway mark brings a refill before the lane runs dry.
        if lane.unsent.len() >= lane.waiting.len() {
            lane.flush(lease, &mut self.outbox);
        }
    }

    pub fn needs_ticks(&self) -> bool {
        !self.backlogged.is_empty()
    }

    pub fn tick(&mut self, now: Micros) {
        self.backlogged.retain(|&lease| {
            let Some(lane) = self.lanes.get_mut(&lease) else { return false };
            lane.flush(lease, &mut self.outbox);
            let Some((_, since)) = lane.waiting.get(lane.first_spare()) else { return false };
            let stuck = now.saturating_sub(*since) >= HAND_BACK_AFTER;
            if stuck {
                lane.hand_back(lease, &mut self.outbox);
            }
            !stuck
        });
    }

    pub fn poll_messages(&mut self) -> std::vec::Drain<'_, FromRunner> {
        self.outbox.drain(..)
    }
}
