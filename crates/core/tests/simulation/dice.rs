//! The one source of chance, and the record of what came of it.

use crate::Tally;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

pub struct Dice {
    seed: u64,
    throws: u64,
    pub tally: Tally,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        Dice { seed, throws: 0, tally: Tally::new() }
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.throws += 1;
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        (hasher.hash_one((self.seed, self.throws)) % bound as u64) as usize
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    pub fn note(&mut self, event: &'static str) {
        *self.tally.entry(event).or_default() += 1;
    }
}
