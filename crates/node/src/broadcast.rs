//! The broadcast ring, for JavaScript.
//!
//! Values stay in a JavaScript array and the ring carries their slots in it, so that nothing is
//! serialized and the garbage collector sees every value. Calls take and return plain numbers.

use std::num::NonZeroUsize;

use grain_core::broadcast::{Closed, Received, Ring, SubscriberId};
use napi_derive::napi;

const EMPTY: f64 = -1.0;
const ENDED: f64 = -2.0;

/// A broadcast ring of slot numbers.
#[napi]
pub struct SlotRing(Ring<u32>);

#[napi]
impl SlotRing {
    /// A ring for `capacity` slots, which may be Infinity.
    #[napi(constructor, catch_unwind)]
    pub fn new(capacity: f64) -> napi::Result<Self> {
        let capacity = NonZeroUsize::new(capacity as usize)
            .ok_or_else(|| napi::Error::from_reason("a broadcast's capacity must be at least 1"))?;
        Ok(Self(Ring::new(capacity)))
    }

    /// Adds a subscriber and returns its id.
    #[napi(catch_unwind)]
    pub fn subscribe(&mut self) -> f64 {
        self.0.subscribe().0 as f64
    }

    /// Removes a subscriber and returns the slots that this frees.
    #[napi(catch_unwind)]
    pub fn unsubscribe(&mut self, subscriber: f64) -> Vec<u32> {
        self.0.unsubscribe(SubscriberId(subscriber as u64))
    }

    /// Sends a slot and returns the slot that this frees, if any.
    #[napi(catch_unwind)]
    pub fn send(&mut self, slot: u32) -> Option<u32> {
        self.0.send(slot).unwrap_or_else(|Closed(refused)| Some(refused))
    }

    /// Twice the next slot, plus 1 if it is now free; or -1 for nothing yet, -2 for the end, and
    /// -2 - n after missing n values.
    #[napi(catch_unwind)]
    pub fn receive(&mut self, subscriber: f64) -> f64 {
        match self.0.receive(SubscriberId(subscriber as u64)) {
            Received::Shared(&slot) => f64::from(slot) * 2.0,
            Received::Last(slot) => f64::from(slot) * 2.0 + 1.0,
            Received::Empty => EMPTY,
            Received::Ended => ENDED,
            Received::Lagged(missed) => ENDED - missed as f64,
        }
    }

    /// Refuses further slots.
    #[napi(catch_unwind)]
    pub fn close(&mut self) {
        self.0.close();
    }
}
