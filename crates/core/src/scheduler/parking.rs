//! Jobs that their mission has set aside, because it already holds too many results.
//!
//! They wait in queues that are never in line, and regain their places when they come back.

use super::Scheduler;
use super::queue::Caution;
use crate::ids::ClientId;
use crate::protocol::QueuedJobs;

impl Scheduler {
    /// Sets waiting jobs aside, or brings them back. Jobs that have a lease go on.
    pub(super) fn park(&mut self, mission: ClientId, jobs: QueuedJobs, parked: bool) {
        for (id, shape) in jobs {
            let queues = self.missions[&mission].shapes.get(&shape).into_iter().flatten();
            let mut movable = queues.map(|id| &self.queues[id]);
            let Some(from) = movable.find(|q| q.caution.parked != parked && q.jobs.contains(id))
            else {
                continue;
            };
            let (from, caution) = (from.id, Caution { parked, ..from.caution.clone() });
            let to = self.queue_with(from, caution);
            let Some(job) = self.queue_mut(from).jobs.remove(id) else { continue };
            self.queue_mut(to).jobs.insert(id, job);
            self.rerank(from);
            self.rerank(to);
        }
    }
}
