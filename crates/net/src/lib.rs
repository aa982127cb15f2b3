//! Everything that waits: transports, the server, the agent and process supervision.

pub mod actors;
pub mod agent;
pub mod client;
mod error;
pub mod link;
pub mod memory;
pub mod process;
pub mod runner;
pub mod runtime;
pub mod server;
pub mod shared;
pub mod transport;
pub mod values;

pub use error::{Error, Result};
