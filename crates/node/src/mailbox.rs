//! Carries events from the IO thread to JavaScript: one wake-up delivers all that has arrived.
//!
//! A record is a tag (1 byte), an id (a double), a length (4 bytes) and that many bytes, all
//! little-endian. A large payload has the length 2^32 - 1, and is the next of the buffers that
//! come beside the records.

use bytes::{BufMut, Bytes};
use grain_core::frame::LARGE_PAYLOAD;
use grain_net::runtime;
use napi::bindgen_prelude::{Buffer, BufferSlice, FnArgs, Function, ToNapiValue};
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi::{JsValue, Status, sys};
use napi_derive::napi;
use parking_lot::Mutex;
use serde::Serialize;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

/// The tag of a record that holds an event as JSON. Other tags are their sender's to choose.
const JSON: u8 = 255;

type Delivery = FnArgs<(Records, Vec<Buffer>)>;
pub type Listener<'env> = Function<'env, Delivery, ()>;

/// A buffer that was made for the call that is about to happen, and so needs no reference.
pub struct Records(sys::napi_value);

impl ToNapiValue for Records {
    unsafe fn to_napi_value(_: sys::napi_env, records: Self) -> napi::Result<sys::napi_value> {
        Ok(records.0)
    }
}

thread_local! {
    /// How many of this JavaScript thread's mailboxes hold mail.
    static UNREAD: Arc<AtomicUsize> = Arc::default();
}

/// Runs the IO on this thread for at most `micros`, and gives whether mail has come.
#[napi(catch_unwind)]
pub fn poll_mail(micros: u32) -> bool {
    let budget = Duration::from_micros(micros.into());
    UNREAD.with(|unread| runtime::poll_until(budget, || unread.load(Ordering::Relaxed) > 0))
}

/// Gives the IO back to its thread after a `pollMail` that found mail.
#[napi(catch_unwind)]
pub fn stop_polling() {
    runtime::stop_polling();
}

#[derive(Default)]
pub struct Batch {
    records: Vec<u8>,
    large: Vec<Bytes>,
}

impl Batch {
    pub fn record(&mut self, tag: u8, id: u64, payload: Bytes) {
        if payload.len() >= LARGE_PAYLOAD {
            self.header(tag, id, u32::MAX);
            self.large.push(payload);
        } else {
            self.header(tag, id, payload.len() as u32);
            self.records.extend_from_slice(&payload);
        }
    }

    pub fn event(&mut self, event: &impl Serialize) {
        // Our events hold nothing that JSON cannot.
        let json = serde_json::to_vec(event).unwrap_or_default();
        self.header(JSON, 0, json.len() as u32);
        self.records.extend(json);
    }

    fn header(&mut self, tag: u8, id: u64, length: u32) {
        self.records.put_u8(tag);
        self.records.put_f64_le(id as f64);
        self.records.put_u32_le(length);
    }
}

/// It does not keep the program alive: its owner in JavaScript decides that.
pub struct Mailbox {
    batch: Arc<Mutex<Batch>>,
    unread: Arc<AtomicUsize>,
    wake: ThreadsafeFunction<(), (), Delivery, Status, false, true>,
}

impl Mailbox {
    pub fn new(listener: &Listener<'_>) -> napi::Result<Self> {
        let batch = Arc::new(Mutex::new(Batch::default()));
        let pending = batch.clone();
        let wake =
            listener.build_threadsafe_function().weak::<true>().build_callback(move |context| {
                let Batch { records, large } = std::mem::take(&mut *pending.lock());
                UNREAD.with(|unread| unread.fetch_sub(1, Ordering::Relaxed));
                let large = large.into_iter().map(|payload| Vec::from(payload).into()).collect();
                // A copy is freed with its buffer, where foreign memory would wait for a finalizer.
                let records = BufferSlice::copy_from(&context.env, records)?;
                Ok(FnArgs::from((Records(records.raw()), large)))
            })?;
        Ok(Mailbox { batch, unread: UNREAD.with(Arc::clone), wake })
    }

    pub fn post(&self, write: impl FnOnce(&mut Batch)) {
        let mut batch = self.batch.lock();
        let asleep = batch.records.is_empty();
        write(&mut batch);
        let wake = asleep && !batch.records.is_empty();
        drop(batch);
        if wake {
            self.unread.fetch_add(1, Ordering::Relaxed);
            // This fails only when the JavaScript thread is gone, and then nobody is waiting.
            self.wake.call((), ThreadsafeFunctionCallMode::NonBlocking);
        }
    }
}
