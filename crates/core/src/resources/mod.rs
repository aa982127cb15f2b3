//! What jobs ask for, what workers offer, and the matching of the two.

mod amount;
mod pool;
mod spec;
mod units;

pub use amount::Amount;
pub(crate) use pool::{Demand, Dim, Dimensions, Holding, Pool, Supply};
pub use spec::{Allocation, Grant, Kind, Label, Need, Offer, Request, Stock, TimeLimit};

/// The names of the built-in resources that Rust treats specially.
pub const CORES: &str = "cores";
pub const MEMORY: &str = "memory";
pub const GPUS: &str = "gpus";
