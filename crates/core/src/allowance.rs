//! How much payload a mission may leave with a shared scheduler.
//!
//! Beyond its allowance a job is submitted without its payload, which the mission supplies when
//! the job is placed. So the scheduler still sees every job, and orders and counts them as ever.

use crate::ids::JobId;
use crate::protocol::{Finished, FromClient};
use rustc_hash::FxHashMap;

pub const ALLOWANCE: usize = 64 << 20;
/// A shorter payload takes no more room in the scheduler than the note of its absence would.
const SHORTEST: usize = 256;

/// For one connection.
#[derive(Debug, Default)]
pub struct Allowance {
    used: usize,
    lengths: FxHashMap<JobId, usize>,
}

impl Allowance {
    /// Takes the payloads out of the jobs that are beyond the allowance.
    pub fn apply(&mut self, message: &mut FromClient) {
        let FromClient::Submit(jobs) = message else { return };
        for job in jobs.iter_mut().filter(|job| job.payload.len() >= SHORTEST) {
            let length = job.payload.len();
            if self.used + length <= ALLOWANCE {
                self.used += length;
                self.lengths.insert(job.job, length);
            } else {
                job.payload = Default::default();
                job.data.get_or_insert_default().withheld = length as u32;
            }
        }
    }

    pub fn settle(&mut self, results: &[Finished]) {
        if !self.lengths.is_empty() {
            self.used -= results.iter().filter_map(|r| self.lengths.remove(&r.job)).sum::<usize>();
        }
    }
}
