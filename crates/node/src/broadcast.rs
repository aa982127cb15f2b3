//! The broadcast ring, for JavaScript.
//!
//! Values stay in a JavaScript array and the ring carries their slots in it, so that nothing is
//! serialized and the garbage collector sees every value. There is a call for each value, so these
//! are functions over an external, which cost far less than the methods of a class.

use std::cell::RefCell;
use std::num::NonZeroUsize;

use grain_core::broadcast::{Closed, Received, Ring, SubscriberId};
use napi::bindgen_prelude::External;
use napi_derive::napi;

const EMPTY: f64 = -1.0;
const ENDED: f64 = -2.0;

type SlotRing = RefCell<Ring<u32>>;

/// A ring for `capacity` slots, which may be Infinity.
#[napi(catch_unwind, ts_return_type = "object")]
pub fn ring_open(capacity: f64) -> napi::Result<External<SlotRing>> {
    let capacity = NonZeroUsize::new(capacity as usize)
        .ok_or_else(|| napi::Error::from_reason("a broadcast's capacity must be at least 1"))?;
    Ok(External::new(RefCell::new(Ring::new(capacity))))
}

/// Adds a subscriber and returns its id.
#[napi(catch_unwind, ts_args_type = "ring: object")]
pub fn ring_subscribe(ring: &External<SlotRing>) -> f64 {
    ring.borrow_mut().subscribe().0 as f64
}

/// Removes a subscriber and returns the slots that this frees.
#[napi(catch_unwind, ts_args_type = "ring: object, subscriber: number")]
pub fn ring_unsubscribe(ring: &External<SlotRing>, subscriber: f64) -> Vec<u32> {
    ring.borrow_mut().unsubscribe(SubscriberId(subscriber as u64))
}

/// Sends a slot and returns the slot that this frees, if any.
#[napi(catch_unwind, ts_args_type = "ring: object, slot: number")]
pub fn ring_send(ring: &External<SlotRing>, slot: u32) -> Option<u32> {
    ring.borrow_mut().send(slot).unwrap_or_else(|Closed(refused)| Some(refused))
}

/// Twice the next slot, plus 1 if it is now free; or -1 for nothing yet, -2 for the end, and
/// -2 - n after missing n values.
#[napi(catch_unwind, ts_args_type = "ring: object, subscriber: number")]
pub fn ring_receive(ring: &External<SlotRing>, subscriber: f64) -> f64 {
    match ring.borrow_mut().receive(SubscriberId(subscriber as u64)) {
        Received::Shared(&slot) => f64::from(slot) * 2.0,
        Received::Last(slot) => f64::from(slot) * 2.0 + 1.0,
        Received::Empty => EMPTY,
        Received::Ended => ENDED,
        Received::Lagged(missed) => ENDED - missed as f64,
    }
}

/// Refuses further slots.
#[napi(catch_unwind, ts_args_type = "ring: object")]
pub fn ring_close(ring: &External<SlotRing>) {
    ring.borrow_mut().close();
}
