//! The transports, over real sockets on loopback.

mod bridge;
mod bridge_limits;
mod edge;
mod key;
mod party;
mod tcp;
mod unix;
