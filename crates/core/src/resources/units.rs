//! Which units of a set of ids are free.

use super::Amount;
use smallvec::SmallVec;

const ONE: u64 = Amount::ONE.0;

/// A bit for each unit. Up to 128 need no allocation, and so no further miss of the cache.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct UnitSet(SmallVec<[u64; 2]>);

impl UnitSet {
    fn insert(&mut self, unit: u32) {
        let word = unit as usize / 64;
        if word >= self.0.len() {
            self.0.resize(word + 1, 0);
        }
        self.0[word] |= 1 << (unit % 64);
    }

    fn pop_lowest(&mut self) -> Option<u32> {
        let (index, word) = self.0.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
        let bit = word.trailing_zeros();
        *word &= *word - 1;
        Some(index as u32 * 64 + bit)
    }

    /// In rising order.
    pub fn iter(&self) -> impl Iterator<Item = u32> {
        let mut rest = self.clone();
        std::iter::from_fn(move || rest.pop_lowest())
    }
}

impl FromIterator<u32> for UnitSet {
    fn from_iter<I: IntoIterator<Item = u32>>(units: I) -> Self {
        let mut set = UnitSet::default();
        units.into_iter().for_each(|unit| set.insert(unit));
        set
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Units {
    /// Those that are wholly free, and how many they are.
    free: UnitSet,
    whole: u64,
    /// Units in shared use, with what is left of each.
    split: Vec<(u32, u64)>,
}

impl Units {
    pub fn new(count: usize) -> Self {
        Units { free: (0..count as u32).collect(), whole: count as u64, split: Vec::new() }
    }

    /// The largest request that fits, which turns matching into a comparison of numbers.
    pub fn level(&self) -> u64 {
        match self.whole {
            0 => self.split.iter().map(|&(_, left)| left).max().unwrap_or(0),
            whole => whole * ONE,
        }
    }

    pub fn total(&self) -> u64 {
        self.whole * ONE + self.split.iter().map(|&(_, left)| left).sum::<u64>()
    }

    /// `amount` is at most [`Self::level`], and either whole or below one.
    pub fn take(&mut self, amount: u64) -> UnitSet {
        if amount >= ONE {
            return (0..amount / ONE).filter_map(|_| self.take_whole()).collect();
        }
        // The tightest fit keeps other units whole.
        let fitting = self.split.iter_mut().filter(|(_, left)| *left >= amount);
        if let Some((unit, left)) = fitting.min_by_key(|(_, left)| *left) {
            *left -= amount;
            return UnitSet::from_iter([*unit]);
        }
        let unit = self.take_whole();
        self.split.extend(unit.map(|unit| (unit, ONE - amount)));
        UnitSet::from_iter(unit)
    }

    pub fn put(&mut self, amount: u64, units: &UnitSet) {
        for unit in units.iter() {
            if let Some(at) = self.split.iter().position(|&(split, _)| split == unit) {
                self.split[at].1 += amount;
                if self.split[at].1 < ONE {
                    continue;
                }
                self.split.swap_remove(at);
            }
            self.free.insert(unit);
            self.whole += 1;
        }
    }

    fn take_whole(&mut self) -> Option<u32> {
        self.free.pop_lowest().inspect(|_| self.whole -= 1)
    }
}
