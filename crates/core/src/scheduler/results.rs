//! What workers say to the scheduler: results, and jobs that must run again.

use super::Scheduler;
use super::queue::{Caution, Job, QueueId};
use super::worker::Held;
use crate::ids::{JobId, LeaseId, WorkerId};
use crate::protocol::{Finished, FromWorker, Loss, Outcome, ToClient, ToWorker};
use crate::resources::TimeLimit;

/// A job that has taken down this many runners fails.
pub const MAX_CRASHES: u8 = 3;
/// A job that cannot be loaded on this many workers fails.
const MAX_LOAD_TRIES: usize = 3;

impl Scheduler {
    pub fn handle_worker(&mut self, id: WorkerId, message: FromWorker) {
        // Anything about a lease that was given up is late, and is dropped.
        let holds = |lease| self.leases.get(lease).is_some_and(|held| held.worker == id);
        match message {
            FromWorker::Finished { lease, results } if holds(&lease) => self.finish(lease, results),
            FromWorker::Returned { lease, epoch, jobs } if holds(&lease) => {
                self.take_back(lease, epoch, jobs);
            }
            FromWorker::Lost { lease, delivered, loss } if holds(&lease) => {
                self.lose_lease(lease, delivered, &loss);
            }
            FromWorker::Output { mission, stream, text } => {
                self.tell_client(mission, ToClient::Output { worker: id, stream, text });
            }
            FromWorker::Ask { mission, key } => {
                self.tell_client(mission, ToClient::Ask { worker: id, key });
            }
            FromWorker::Draining => self.drain(id, false),
            _ => {}
        }
    }

    pub(super) fn finish(&mut self, lease: LeaseId, mut results: Vec<Finished>) {
        let Some(held) = self.leases.get_mut(&lease) else { return };
        let Some(mission) = self.missions.get_mut(&held.mission) else { return };
        let Held { worker, queue: queue_id, mission: mission_id, .. } = *held;
        let time = &self.queues[&queue_id].shape.request.time;
        let (mut ran, mut micros) = (0, 0u64);
        let (mut interrupted, mut unloadable) = (Vec::new(), Vec::new());
        results.retain(|result| {
            let Some(job) = held.remove(result.job) else { return false };
            mission.leased.remove(&result.job);
            match result.outcome {
                // The worker stopped it, not the mission.
                Outcome::Cancelled if !job.cancelled => {
                    interrupted.push((result.job, Job { losses: job.losses + 1, ..job }));
                    return false;
                }
                Outcome::Unloadable => {
                    unloadable.push((result.clone(), job));
                    return false;
                }
                Outcome::Value | Outcome::Error => {
                    (ran, micros) = (ran + 1, micros.saturating_add(result.micros));
                    if let (Outcome::Value, Some(TimeLimit::Group(group))) = (result.outcome, time)
                    {
                        mission.record_run(group, result.micros / 1000);
                    }
                }
                _ => {}
            }
            true
        });
        if ran > 0 {
            self.queue_mut(queue_id).record_lengths(micros, ran);
            self.record_success(worker, queue_id);
        }
        for (result, job) in unloadable {
            self.record_failure(worker, "it cannot load the jobs' code");
            let mut caution = self.queues[&queue_id].caution.clone();
            caution.avoid.push(worker);
            let elsewhere = (caution.avoid.len() < MAX_LOAD_TRIES && !job.cancelled)
                .then(|| self.queue_with(queue_id, caution))
                .filter(|&queue| self.has_witness(queue));
            match elsewhere {
                Some(queue) => self.requeue(queue, vec![(result.job, job)]),
                None => results.push(result),
            }
        }
        self.requeue(queue_id, interrupted);
        self.settle(mission_id, Some(worker), results);
        if !self.release_if_empty(lease) && ran > 0 && self.may_renew(&self.leases[&lease]) {
            self.hungry.push(lease);
        }
    }

    fn take_back(&mut self, lease: LeaseId, epoch: u32, ids: Vec<JobId>) {
        let Some(held) = self.leases.get_mut(&lease) else { return };
        if !self.missions.contains_key(&held.mission) {
            return;
        }
        held.epoch = epoch;
        // Its job is slow or is being stopped, whatever results came just before.
        self.hungry.retain(|&hungry| hungry != lease);
        let jobs = ids.into_iter().filter_map(|id| Some((id, held.remove(id)?))).collect();
        let queue = held.queue;
        self.requeue(queue, jobs);
        self.release_if_empty(lease);
    }

    fn release_if_empty(&mut self, lease: LeaseId) -> bool {
        let held = &self.leases[&lease];
        if !held.jobs.is_empty() {
            return false;
        }
        let worker = held.worker;
        self.end_lease(lease);
        if !self.workers[&worker].specialized {
            self.tell_worker(worker, ToWorker::Release(lease));
        }
        true
    }

    pub(super) fn lose_lease(&mut self, lease: LeaseId, delivered: u32, loss: &Loss) {
        let Some(held) = self.end_lease(lease) else { return };
        if !self.missions.contains_key(&held.mission) {
            return;
        }
        let mut suspects = Vec::from(held.jobs);
        let untouched = suspects.split_off(suspects.len().min(delivered as usize));
        self.requeue(held.queue, untouched);
        suspects.iter_mut().for_each(|(_, job)| job.losses = job.losses.saturating_add(1));
        let Loss::Crashed { reason, alone } = loss else {
            return self.requeue(held.queue, suspects);
        };
        // Where the culprit is not known, each suspect runs alone next. The innocent then finish,
        // and the guilty one's count includes this crash.
        let mut caution = Caution { isolated: true, ..self.queues[&held.queue].caution.clone() };
        suspects.iter_mut().for_each(|(_, job)| job.crashes = job.crashes.saturating_add(1));
        if let (true, [(id, job)]) = (*alone, &suspects[..]) {
            self.record_failure(held.worker, reason);
            if job.crashes >= MAX_CRASHES && !job.cancelled {
                self.mission_mut(held.mission).leased.remove(id);
                let reason = format!("it took down {} runners; the last one {reason}", job.crashes);
                let result = Finished::verdict(*id, Outcome::Lost, reason);
                return self.settle(held.mission, Some(held.worker), vec![result]);
            }
            caution.avoid.push(held.worker);
        }
        let queue = self.queue_with(held.queue, caution);
        self.requeue(queue, suspects);
    }

    /// Puts jobs back in their old places in line, except those that were cancelled meanwhile.
    pub(super) fn requeue(&mut self, queue: QueueId, jobs: Vec<(JobId, Job)>) {
        if jobs.is_empty() {
            return;
        }
        let mission = self.queues[&queue].mission;
        let mut cancelled = Vec::new();
        for (id, job) in jobs {
            self.mission_mut(mission).leased.remove(&id);
            if job.cancelled {
                cancelled.push(Finished::cancelled(id));
            } else {
                self.queue_mut(queue).jobs.insert(id, job);
            }
        }
        self.rerank(queue);
        self.settle(mission, None, cancelled);
    }
}
