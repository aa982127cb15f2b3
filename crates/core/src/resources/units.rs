//! Which units of a set of ids are free.

use super::Amount;

const ONE: u64 = Amount::ONE.0;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Units {
    /// A set bit is a unit that is wholly free.
    bits: Vec<u64>,
    whole: u64,
    /// Units in shared use, with what is left of each.
    split: Vec<(u32, u64)>,
}

impl Units {
    pub fn new(count: usize) -> Self {
        let mut units = Units { bits: vec![0; count.div_ceil(64)], ..Units::default() };
        (0..count as u32).for_each(|unit| units.put_whole(unit));
        units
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
    pub fn take(&mut self, amount: u64) -> Vec<u32> {
        if amount >= ONE {
            return (0..amount / ONE).filter_map(|_| self.take_whole()).collect();
        }
        // The tightest fit keeps other units whole.
        let fitting = self.split.iter_mut().filter(|(_, left)| *left >= amount);
        if let Some((unit, left)) = fitting.min_by_key(|(_, left)| *left) {
            *left -= amount;
            return vec![*unit];
        }
        let unit = self.take_whole();
        self.split.extend(unit.map(|unit| (unit, ONE - amount)));
        Vec::from_iter(unit)
    }

    pub fn put(&mut self, amount: u64, units: &[u32]) {
        for &unit in units {
            if let Some(at) = self.split.iter().position(|&(split, _)| split == unit) {
                self.split[at].1 += amount;
                if self.split[at].1 < ONE {
                    continue;
                }
                self.split.swap_remove(at);
            }
            self.put_whole(unit);
        }
    }

    fn take_whole(&mut self) -> Option<u32> {
        let (index, word) = self.bits.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
        let bit = word.trailing_zeros();
        *word &= *word - 1;
        self.whole -= 1;
        Some(index as u32 * 64 + bit)
    }

    fn put_whole(&mut self, unit: u32) {
        self.bits[unit as usize / 64] |= 1 << (unit % 64);
        self.whole += 1;
    }
}
