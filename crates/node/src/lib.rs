//! The Node addon. It converts and batches, and decides nothing.

pub mod agent;
pub mod broadcast;
pub mod client;
mod convert;
mod mailbox;
pub mod runner;
pub mod server;
pub mod system;
