//! Facts about this process that Node does not give.

use crate::convert::failure;
use napi_derive::napi;

/// The version that this addon was built as.
#[napi(catch_unwind)]
pub fn addon_version() -> &'static str {
    grain_core::protocol::LIBRARY_VERSION
}

/// The cores that this process may run on.
#[napi(catch_unwind)]
pub fn granted_cores() -> Vec<u32> {
    grain_net::process::granted_cores()
}

/// Confines this process to these cores.
#[napi(catch_unwind)]
pub fn pin_to_cores(cores: Vec<u32>) -> napi::Result<()> {
    grain_net::process::pin(&cores).map_err(failure)
}

/// False if this process is known not to have been started with SIGHUP ignored.
#[napi(catch_unwind)]
pub fn may_have_ignored_hang_up() -> bool {
    grain_net::process::may_have_ignored_hang_up()
}
