//! What workers say to the scheduler: results, and jobs that must run again.

use super::queue::{Caution, Job, QueueId};
use super::worker::{Held, Seat};
use super::{Output, Scheduler};
use crate::ids::{JobId, WorkerId};
use crate::protocol::{Finished, FromWorker, Loss, Outcome, ToClient, ToWorker};
use crate::resources::TimeLimit;

/// A job that has taken down this many runners fails.
pub const MAX_CRASHES: u8 = 3;
/// A job that cannot be loaded on this many workers fails.
const MAX_LOAD_TRIES: usize = 3;

/// Starts to load all of a value into the cache. In a large cluster a worker is never there, and
/// its fields would otherwise be missed one after another.
fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of::<T>()).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let line = std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset);
        // SAFETY: it is only a hint, and every x86-64 processor has it.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(line) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

impl Scheduler {
    pub fn handle_worker(&mut self, id: WorkerId, message: FromWorker) {
        // Anything about a lease that was given up is late, and is dropped.
        let seat = |lease| Seat { worker: id, lease };
        match message {
            FromWorker::Finished { lease, results } => self.finish(seat(lease), results),
            FromWorker::Returned { lease, epoch, jobs } => {
                self.take_back(seat(lease), epoch, jobs);
            }
            FromWorker::Lost { lease, delivered, loss } => {
                self.lose_lease(seat(lease), delivered, &loss);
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

    pub(super) fn finish(&mut self, seat: Seat, mut results: Vec<Finished>) {
        self.workers.get(&seat.worker).inspect(|worker| prefetch(*worker));
        let Some(held) = seat.held(&mut self.workers) else { return };
        prefetch(held);
        let Some(mission) = self.missions.get_mut(&held.mission) else { return };
        let Held { queue: queue_id, mission: mission_id, .. } = *held;
        let worker = seat.worker;
        let time = &self.queues[&queue_id].shape.request.time;
        let (mut ran, mut micros) = (0, 0u64);
        let (mut interrupted, mut unloadable) = (Vec::new(), Vec::new());
        results.retain(|result| {
            let Some(job) = held.jobs.remove(result.job) else { return false };
            mission.leased.remove(result.job);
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
            if job.losses > 0 && matches!(result.outcome, Outcome::Error | Outcome::TooSlow) {
                let losses = ToClient::Losses { job: result.job, count: job.losses };
                self.outputs.push(Output::Client(mission_id, losses));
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
        if !self.release_if_empty(seat) && ran > 0 && self.may_renew(worker, queue_id) {
            self.hungry.push(seat);
        }
    }

    fn take_back(&mut self, seat: Seat, epoch: u32, ids: Vec<JobId>) {
        let Some(held) = seat.held(&mut self.workers) else { return };
        if !self.missions.contains_key(&held.mission) {
            return;
        }
        held.epoch = epoch;
        // Its job is slow or is being stopped, whatever results came just before.
        self.hungry.retain(|&hungry| hungry != seat);
        let jobs = ids.into_iter().filter_map(|id| Some((id, held.jobs.remove(id)?))).collect();
        let queue = held.queue;
        self.requeue(queue, jobs);
        self.release_if_empty(seat);
    }

    fn release_if_empty(&mut self, seat: Seat) -> bool {
        let worker = &self.workers[&seat.worker];
        if !worker.leases[&seat.lease].jobs.is_empty() {
            return false;
        }
        if !worker.specialized {
            self.tell_worker(seat.worker, ToWorker::Release(seat.lease));
        }
        self.end_lease(seat);
        true
    }

    pub(super) fn lose_lease(&mut self, seat: Seat, delivered: u32, loss: &Loss) {
        let Some(held) = self.end_lease(seat) else { return };
        if !self.missions.contains_key(&held.mission) {
            return;
        }
        let mut suspects = held.jobs.into_vec();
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
            self.record_failure(seat.worker, reason);
            if job.crashes >= MAX_CRASHES && !job.cancelled {
                self.mission_mut(held.mission).leased.remove(*id);
                let reason = format!("it took down {} runners; the last one {reason}", job.crashes);
                let result = Finished::verdict(*id, Outcome::Lost, reason);
                return self.settle(held.mission, Some(seat.worker), vec![result]);
            }
            caution.avoid.push(seat.worker);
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
            self.mission_mut(mission).leased.remove(id);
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
