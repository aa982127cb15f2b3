//! Which lease holds which of a mission's jobs.
//!
//! Results name their lease, so only cancels and specialized workers ask. The table is built when
//! they first do, and other missions never pay for it.

use super::Scheduler;
use super::mission::Mission;
use super::worker::Seat;
use crate::ids::{ClientId, JobId};
use rustc_hash::FxHashMap;

#[derive(Debug, Default)]
pub(super) struct Whereabouts(Option<FxHashMap<JobId, Seat>>);

impl Whereabouts {
    pub fn insert(&mut self, job: JobId, seat: Seat) {
        if let Some(seats) = &mut self.0 {
            seats.insert(job, seat);
        }
    }

    pub fn remove(&mut self, job: JobId) {
        if let Some(seats) = &mut self.0 {
            seats.remove(&job);
        }
    }

    /// Absent until it is built.
    pub fn count(&self) -> Option<usize> {
        self.0.as_ref().map(FxHashMap::len)
    }
}

impl Scheduler {
    /// The leases of a mission.
    pub(super) fn seats_of(&self, mission: &Mission) -> Vec<Seat> {
        let workers = mission.introduced.keys().map(|id| &self.workers[id]);
        let seats = workers.flat_map(|worker| {
            let own = worker.leases.iter().filter(|(_, held)| held.mission == mission.id);
            own.map(|(&lease, _)| Seat { worker: worker.id, lease })
        });
        seats.collect()
    }

    pub(super) fn seat_of(&mut self, mission: ClientId, job: JobId) -> Option<Seat> {
        if self.missions[&mission].leased.0.is_none() {
            let seats = self.seats_of(&self.missions[&mission]).into_iter().flat_map(|seat| {
                let held = &self.workers[&seat.worker].leases[&seat.lease];
                held.jobs.ids().map(move |job| (job, seat))
            });
            self.mission_mut(mission).leased.0 = Some(seats.collect());
        }
        self.missions[&mission].leased.0.as_ref()?.get(&job).copied()
    }
}
