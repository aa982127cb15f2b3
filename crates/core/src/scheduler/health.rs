//! Takes a worker out of service when the fault is its own: jobs keep failing there, and one of
//! them has run elsewhere. A mission whose jobs crash everywhere therefore costs no worker.

use super::Scheduler;
use super::queue::{Queue, QueueId};
use super::worker::Worker;
use crate::Millis;
use crate::ids::WorkerId;
use crate::protocol::ToClient;

const FAILURES_IN_A_ROW: u32 = 5;
/// A sick worker is tried again after this, and after twice as long with each relapse.
const FIRST_REST: Millis = 60_000;

#[derive(Debug, Default)]
pub(super) struct Health {
    failures: u32,
    last_failure: String,
    sick_until: Option<Millis>,
    relapses: u32,
}

impl Health {
    pub fn is_sick(&self) -> bool {
        self.sick_until.is_some()
    }

    pub fn reason(&self) -> Option<String> {
        self.is_sick().then(|| {
            let Health { failures, last_failure, .. } = self;
            format!("{failures} jobs in a row failed here, but run elsewhere: {last_failure}")
        })
    }

    /// Gives whether its rest has just ended.
    pub fn recover(&mut self, now: Millis) -> bool {
        self.sick_until.take_if(|until| *until <= now).is_some()
    }
}

impl Scheduler {
    /// A sick worker that can run the queue's jobs once it is tried again.
    pub(super) fn resting_worker_for(&self, queue: &Queue) -> Option<&Worker> {
        let until = self.finish_time(queue);
        let mut resting = self.workers.values().filter(|w| w.health.is_sick() && !w.draining);
        resting.find(|worker| worker.suits(queue, until) && worker.pool.could_fit(&queue.demands))
    }

    pub(super) fn record_failure(&mut self, worker: WorkerId, reason: &str) {
        let health = &mut self.worker_mut(worker).health;
        health.failures += 1;
        reason.clone_into(&mut health.last_failure);
    }

    pub(super) fn record_success(&mut self, worker: WorkerId, queue: QueueId) {
        let health = &mut self.worker_mut(worker).health;
        if !health.is_sick() {
            (health.failures, health.relapses) = (0, 0);
        }
        let queue = &self.queues[&queue];
        let mission = queue.mission;
        for id in queue.caution.avoid.clone() {
            let Some(worker) = self.workers.get_mut(&id) else { continue };
            let health = &mut worker.health;
            if health.failures >= FAILURES_IN_A_ROW && !health.is_sick() {
                health.sick_until = Some(self.now + (FIRST_REST << health.relapses.min(10)));
                health.relapses += 1;
                let reason = health.reason().unwrap_or_default();
                let notice = format!("worker {} is out of service: {reason}", worker.info.name);
                self.index.update(worker);
                self.cancel_reservation(id);
                self.tell_client(mission, ToClient::Notice(notice));
            }
        }
    }
}
