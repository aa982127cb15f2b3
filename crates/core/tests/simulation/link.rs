//! One direction of a connection: bytes arrive in order, but late and in any pieces.

use crate::dice::Dice;
use grain_core::frame::{Decoder, Encoder, Message};
use std::marker::PhantomData;

pub struct Pipe<M> {
    encoder: Encoder,
    in_flight: Vec<u8>,
    decoder: Decoder,
    message: PhantomData<M>,
}

impl<M> Default for Pipe<M> {
    fn default() -> Self {
        let (encoder, in_flight, decoder, message) = Default::default();
        Pipe { encoder, in_flight, decoder, message }
    }
}

impl<M: Message> Pipe<M> {
    pub fn send(&mut self, message: M) {
        self.encoder.push(message).unwrap();
    }

    pub fn send_urgent(&mut self, message: M) {
        self.encoder.push_urgent(message).unwrap();
    }

    pub fn receive(&mut self, dice: &mut Dice) -> Vec<M> {
        while let Some(chunk) = self.encoder.poll_chunk() {
            self.in_flight.extend_from_slice(&chunk.head);
            self.in_flight.extend_from_slice(&chunk.tail);
            if dice.one_in(4) {
                break;
            }
        }
        let mut count = self.in_flight.len();
        if count == 0 {
            return Vec::new();
        }
        if dice.one_in(4) {
            count = dice.below(count);
        }
        self.decoder.input().extend_from_slice(&self.in_flight[..count]);
        self.in_flight.drain(..count);
        std::iter::from_fn(|| self.decoder.poll_message().unwrap()).collect()
    }
}

/// A connection to the scheduler. When it breaks, each end finds out in its own time.
pub struct Link<Id, Up, Down> {
    pub id: Id,
    pub up: Pipe<Up>,
    pub down: Pipe<Down>,
    pub broken: bool,
    /// Whether the scheduler still counts on it.
    pub known: bool,
    /// Whether it leads to a scheduler that has died.
    pub orphaned: bool,
}

impl<Id, Up, Down> Link<Id, Up, Down> {
    pub fn new(id: Id) -> Self {
        let (up, down) = Default::default();
        Link { id, up, down, broken: false, known: true, orphaned: false }
    }

    pub fn orphan(&mut self) {
        (self.broken, self.known, self.orphaned) = (true, false, true);
    }
}
