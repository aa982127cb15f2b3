//! A runner's jobs. They pass through one buffer of JavaScript's, so a job allocates nothing there.

use crate::convert::{failure, in_runtime, promise};
use crate::mailbox::{Listener, Mailbox};
use bytes::Bytes;
use grain_core::ids::LeaseId;
use grain_core::protocol::{Outcome, Task};
use grain_net::runner::{Runner, RunnerEvent};
use napi::Env;
use napi::bindgen_prelude::{Buffer, BufferSlice, Object};
use napi_derive::napi;
use std::sync::Arc;

/// The tag of a record with the payload of the event that follows.
const PAYLOAD: u8 = 0;
/// A job's id (a double) and its losses (4 bytes), padded.
const TASK_HEADER: usize = 16;
const NO_TASK: i32 = -1;
const LARGE_TASK: i32 = -2;

#[napi]
pub struct RunnerLanes {
    runner: Arc<Runner>,
    large: Bytes,
}

#[napi]
impl RunnerLanes {
    /// Connects to the agent that started this process.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        #[napi(ts_arg_type = "(records: Buffer, large: Buffer[]) => void")] listener: Listener<'_>,
    ) -> napi::Result<Self> {
        let mailbox = Mailbox::new(&listener)?;
        let tell = move |mut event: RunnerEvent| {
            mailbox.post(|batch| {
                if let RunnerEvent::Define(payload) | RunnerEvent::Answer { payload, .. } =
                    &mut event
                {
                    batch.record(PAYLOAD, 0, std::mem::take(payload));
                }
                batch.event(&event);
            });
        };
        Ok(Self {
            runner: in_runtime(|| Runner::start(tell))?.map_err(failure)?,
            large: Bytes::new(),
        })
    }

    /// Takes the lane's next job into `into`, and gives its payload's length: -1 where there is
    /// no job, and -2 where the payload must be fetched with `takeLarge`.
    #[napi(catch_unwind)]
    pub fn take(&mut self, lease: f64, into: BufferSlice<'_>) -> i32 {
        let task = self.runner.advance(LeaseId(lease as u64), None, false);
        self.hand_over(task, into)
    }

    /// Hands in the first `length` bytes of `result` for the lane's running job, then does as `take`.
    #[napi(catch_unwind)]
    pub fn finish(
        &mut self,
        lease: f64,
        outcome: u8,
        result: &[u8],
        length: u32,
        direct: bool,
        into: BufferSlice<'_>,
    ) -> napi::Result<i32> {
        let payload =
            result.get(..length as usize).ok_or_else(|| failure("the result is cut short"))?;
        let result =
            (Outcome::try_from(outcome).map_err(failure)?, Bytes::copy_from_slice(payload));
        let task = self.runner.advance(LeaseId(lease as u64), Some(result), direct);
        Ok(self.hand_over(task, into))
    }

    #[napi(catch_unwind)]
    pub fn take_large(&mut self) -> Buffer {
        Vec::from(std::mem::take(&mut self.large)).into()
    }

    /// Starts the running job's time limit.
    #[napi(catch_unwind)]
    pub fn started(&self, lease: f64) {
        self.runner.started(LeaseId(lease as u64));
    }

    #[napi(catch_unwind)]
    pub fn ask(&self, key: String) {
        self.runner.ask(key);
    }

    /// Sends the results that wait for a batch. For when the process is about to exit.
    #[napi(catch_unwind)]
    pub fn stop(&self) {
        self.runner.stop();
    }

    #[napi(catch_unwind, ts_return_type = "Promise<void>")]
    pub fn flushed<'env>(&self, env: &'env Env) -> napi::Result<Object<'env>> {
        let runner = self.runner.clone();
        promise(env, async move {
            runner.flushed().await;
            Ok(())
        })
    }

    fn hand_over(&mut self, task: Option<Task>, mut into: BufferSlice<'_>) -> i32 {
        let Some(Task { job, losses, payload }) = task else { return NO_TASK };
        into[..8].copy_from_slice(&(job.0 as f64).to_le_bytes());
        into[8..12].copy_from_slice(&losses.to_le_bytes());
        let Some(room) = into.get_mut(TASK_HEADER..TASK_HEADER + payload.len()) else {
            self.large = payload;
            return LARGE_TASK;
        };
        room.copy_from_slice(&payload);
        payload.len() as i32
    }
}
