//! What a worker tells a mission that watches its jobs. See [`super::Launch::watched`].

use crate::Millis;
use crate::ids::JobId;
use serde::{Deserialize, Serialize};

/// What one attempt used, with all that it started. Times are in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Usage {
    pub wall: f64,
    pub cpu: f64,
    /// In bytes.
    pub peak_memory: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Note {
    /// Sent for every command, and for a leaf once it has run for a while.
    Began { job: JobId, pid: u32, ago: Millis },
    /// Precedes the attempt's result.
    Used { job: JobId, usage: Usage },
}

/// Whose a piece of output is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Origin {
    /// A command, or the oldest unfinished job of a runner that is not shared.
    pub job: Option<JobId>,
    pub pid: u32,
    /// The job captures this output, so the mission must not print it.
    pub is_copy: bool,
}
