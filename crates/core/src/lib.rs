//! Resources, scheduling and the protocol as state machines: no sockets, no threads, no clock.

pub mod broadcast;
