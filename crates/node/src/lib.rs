//! The Node addon. It converts and batches, and decides nothing.

pub mod broadcast;

use napi_derive::napi;

/// The version that this addon was built as.
#[napi]
pub fn addon_version() -> &'static str {
    env!("CARGO_PKG_VERSION")
}
