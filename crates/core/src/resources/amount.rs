//! Fixed-point amounts, so that taking and returning a resource never drifts.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::fmt;

/// A non-negative amount in millionths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Amount(pub u64);

impl Amount {
    pub const ONE: Amount = Amount(1_000_000);
    /// Low enough that sums over a worker cannot overflow.
    const LARGEST: f64 = 1e12;

    pub const fn whole(count: u64) -> Self {
        Amount(count * Self::ONE.0)
    }

    /// Rounds down, so that six sixths fit in one, but never turns something into nothing.
    pub fn from_f64(value: f64) -> Option<Self> {
        if !(0.0..=Self::LARGEST).contains(&value) {
            return None;
        }
        let millionths = (value * Self::ONE.0 as f64 + 1e-3).floor() as u64;
        Some(Amount(millionths.max(u64::from(value > 0.0))))
    }

    pub fn to_f64(self) -> f64 {
        self.0 as f64 / Self::ONE.0 as f64
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_f64().fmt(f)
    }
}

// JavaScript sees plain numbers; the wire carries the exact integer.
impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_f64(self.to_f64())
        } else {
            serializer.serialize_u64(self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let amount = if deserializer.is_human_readable() {
            Amount::from_f64(f64::deserialize(deserializer)?)
        } else {
            Some(Amount(u64::deserialize(deserializer)?)).filter(|a| a.to_f64() <= Self::LARGEST)
        };
        amount.ok_or_else(|| de::Error::custom("an amount must be between 0 and 10^12"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_shares_fit_in_the_whole() {
        for shares in 1..100 {
            let share = Amount::from_f64(1.0 / shares as f64).unwrap();
            assert!(share.0 * shares <= Amount::ONE.0);
        }
    }

    #[test]
    fn decimals_are_exact_and_nothing_tiny_becomes_free() {
        assert_eq!(Amount::from_f64(0.29), Some(Amount(290_000)));
        assert_eq!(Amount::from_f64(1e-12), Some(Amount(1)));
        assert_eq!(Amount::from_f64(-1.0), None);
        assert_eq!(Amount::from_f64(f64::NAN), None);
    }
}
