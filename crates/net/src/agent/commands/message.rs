//! A command's payload and its result. Each is the length of some JSON in 4 bytes, that JSON, and
//! then raw bytes. `src/jobs/command/message.ts` is the other side.

use bytes::{Buf, Bytes};
use grain_core::protocol::Usage;
use serde::{Deserialize, Serialize};
use std::io;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Target {
    Capture,
    Inherit,
    Ignore,
    /// For stderr: wherever stdout goes.
    Stdout,
    #[serde(untagged)]
    File {
        file: String,
        append: bool,
    },
}

/// The raw bytes are its input.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Spec {
    pub argv: Vec<String>,
    /// The mission's working folder, which this machine may not have.
    pub folder: String,
    pub cwd: Option<String>,
    pub env: Vec<(String, Option<String>)>,
    pub stdout: Target,
    pub stderr: Target,
    pub check: bool,
    pub scratch: bool,
    /// The most bytes that are captured of each stream.
    pub capture_limit: usize,
    #[serde(skip)]
    pub input: Bytes,
}

impl Spec {
    pub fn read(mut payload: Bytes) -> io::Result<Self> {
        let length = payload.try_get_u32_le()? as usize;
        let spec: Spec = serde_json::from_slice(&payload.split_to(length.min(payload.len())))?;
        if spec.argv.is_empty() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        Ok(Spec { input: payload, ..spec })
    }
}

/// What went wrong, other than by the program's own exit.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Fault {
    /// It could not be started, or not be waited for.
    Unrunnable { reason: String, errno: Option<i32> },
    /// The stream of this name passed the limit.
    Overflow(&'static str),
    /// The outcome says for what.
    Stopped(String),
}

/// The raw bytes are the captured stdout and stderr.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Report {
    pub code: Option<i32>,
    pub signal: Option<i32>,
    pub usage: Usage,
    pub fault: Option<Fault>,
    /// For a failure: the end of stderr, or else of stdout, wherever they went.
    pub tail: String,
    /// What the user should know, going on from the job's name.
    pub warnings: Vec<String>,
    pub stdout_length: usize,
}

impl Report {
    pub fn write(mut self, [stdout, stderr]: [Vec<u8>; 2]) -> Bytes {
        self.stdout_length = stdout.len();
        let json = serde_json::to_vec(&self).unwrap_or_default();
        [&(json.len() as u32).to_le_bytes()[..], &json, &stdout, &stderr].concat().into()
    }
}
