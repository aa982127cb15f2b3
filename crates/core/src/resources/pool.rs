//! One worker's resources, with names replaced by small numbers.

use super::units::{UnitSet, Units};
use super::{Allocation, Amount, CORES, Grant, Kind, MEMORY, Need, Offer};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// A resource's number within one scheduler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Dim(pub u32);

impl Dim {
    pub const CORES: Dim = Dim(0);
    const MEMORY: Dim = Dim(1);
    /// A worker's caps on its runners and on the jobs in its shared runners are matched like
    /// any other amount.
    pub const RUNNERS: Dim = Dim(2);
    pub const SHARED_SLOTS: Dim = Dim(3);

    /// Whether ordinary jobs need it too, unlike a GPU or a licence.
    pub fn is_common(self) -> bool {
        self <= Self::SHARED_SLOTS
    }
}

#[derive(Debug)]
pub(crate) struct Dimensions {
    by_name: FxHashMap<(String, Kind), Dim>,
    names: Vec<String>,
}

impl Default for Dimensions {
    fn default() -> Self {
        let named = [((CORES, Kind::Ids), Dim::CORES), ((MEMORY, Kind::Amount), Dim::MEMORY)];
        Dimensions {
            by_name: named.into_iter().map(|((n, kind), dim)| ((n.into(), kind), dim)).collect(),
            names: [CORES, MEMORY, "runners", "shared slots"].map(String::from).into(),
        }
    }
}

impl Dimensions {
    fn intern(&mut self, name: &str, kind: Kind) -> Dim {
        *self.by_name.entry((name.to_owned(), kind)).or_insert_with(|| {
            self.names.push(name.to_owned());
            Dim(self.names.len() as u32 - 1)
        })
    }

    pub fn name(&self, dim: Dim) -> &str {
        &self.names[dim.0 as usize]
    }

    /// One demand a resource, without those that ask for nothing.
    pub fn demands(&mut self, needs: &[Need]) -> Vec<Demand> {
        let mut demands: Vec<Demand> = Vec::new();
        for need in needs {
            let amount = match need.kind {
                Kind::Tag => Amount::ONE.0,
                Kind::Ids if need.amount > Amount::ONE => whole_units(need.amount.0),
                _ => need.amount.0,
            };
            let dim = self.intern(&need.name, need.kind);
            if amount > 0 && demands.iter().all(|demand| demand.dim != dim) {
                demands.push(Demand { dim, kind: need.kind, amount });
            }
        }
        demands.sort_by_key(|demand| demand.dim);
        demands
    }
}

fn whole_units(amount: u64) -> u64 {
    amount.next_multiple_of(Amount::ONE.0)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Demand {
    pub dim: Dim,
    pub kind: Kind,
    pub amount: u64,
}

impl Demand {
    /// The most that it can deny to others: a fraction of a unit may spoil the whole unit.
    pub fn footprint(&self) -> u64 {
        match self.kind {
            Kind::Amount => self.amount,
            Kind::Ids => whole_units(self.amount),
            Kind::Tag => 0,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Supply {
    pub dim: Dim,
    kind: Kind,
    pub capacity: u64,
    /// The largest demand that fits now.
    pub level: u64,
    units: Units,
}

impl Supply {
    pub fn free(&self) -> u64 {
        if self.kind == Kind::Ids { self.units.total() } else { self.level }
    }
}

/// What was taken from a pool. A large cluster has a million, so the usual ones are one piece.
#[derive(Debug)]
pub(crate) struct Holding(SmallVec<[Taken; 3]>);

#[derive(Debug)]
struct Taken {
    stock: u32,
    amount: u64,
    units: UnitSet,
}

impl Holding {
    /// Without the last part, the runner or the shared slot, which is not the job's concern.
    pub fn allocation(&self) -> Allocation {
        let parts = self.0.split_last().map_or(&[][..], |(_, parts)| parts);
        let grant = |taken: &Taken| Grant {
            stock: taken.stock,
            amount: Amount(taken.amount),
            units: taken.units.iter().collect(),
        };
        parts.iter().map(grant).collect()
    }
}

/// The supplies are in the order of the offer's stocks, followed by the two caps.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pool {
    pub supplies: SmallVec<[Supply; 4]>,
}

impl Pool {
    pub fn new(offer: &Offer, runners: u32, shared_slots: u32, dims: &mut Dimensions) -> Self {
        let stocks = offer.stocks.iter().map(|stock| {
            let (capacity, units) = match stock.kind {
                Kind::Amount => (stock.amount, 0),
                Kind::Ids => (Amount::whole(stock.ids.len() as u64), stock.ids.len()),
                Kind::Tag => (Amount::ONE, 0),
            };
            (dims.intern(&stock.name, stock.kind), stock.kind, capacity, units)
        });
        let caps = [(Dim::RUNNERS, runners), (Dim::SHARED_SLOTS, shared_slots)]
            .map(|(dim, cap)| (dim, Kind::Amount, Amount::whole(cap.into()), 0));
        let supplies = stocks.chain(caps).map(|(dim, kind, Amount(capacity), units)| Supply {
            dim,
            kind,
            capacity,
            level: capacity,
            units: Units::new(units),
        });
        Pool { supplies: supplies.collect() }
    }

    fn supply(&self, dim: Dim) -> Option<&Supply> {
        self.supplies.iter().find(|supply| supply.dim == dim)
    }

    pub fn level(&self, dim: Dim) -> u64 {
        self.supply(dim).map_or(0, |supply| supply.level)
    }

    pub fn capacity(&self, dim: Dim) -> u64 {
        self.supply(dim).map_or(0, |supply| supply.capacity)
    }

    pub fn fits(&self, demands: &[Demand]) -> bool {
        demands.iter().all(|demand| self.level(demand.dim) >= demand.amount)
    }

    /// Whether the demands would fit if nothing ran.
    pub fn could_fit(&self, demands: &[Demand]) -> bool {
        demands.iter().all(|demand| self.capacity(demand.dim) >= demand.amount)
    }

    /// The caller has checked [`Self::fits`].
    pub fn take(&mut self, demands: &[Demand]) -> Holding {
        let parts = demands.iter().filter_map(|demand| {
            let stock = self.supplies.iter().position(|supply| supply.dim == demand.dim)?;
            let supply = &mut self.supplies[stock];
            let mut units = UnitSet::default();
            match supply.kind {
                Kind::Amount => supply.level -= demand.amount,
                Kind::Ids => {
                    units = supply.units.take(demand.amount);
                    supply.level = supply.units.level();
                }
                Kind::Tag => {}
            }
            Some(Taken { stock: stock as u32, amount: demand.amount, units })
        });
        Holding(parts.collect())
    }

    pub fn put(&mut self, holding: &Holding) {
        for taken in &holding.0 {
            let supply = &mut self.supplies[taken.stock as usize];
            match supply.kind {
                Kind::Amount => supply.level += taken.amount,
                Kind::Ids => {
                    supply.units.put(taken.amount, &taken.units);
                    supply.level = supply.units.level();
                }
                Kind::Tag => {}
            }
        }
    }
}
