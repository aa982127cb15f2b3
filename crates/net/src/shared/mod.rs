//! Large payloads between an agent and its runners, through shared memory on Linux.
//!
//! A payload is put together in a slab of shared memory. A link that is given such a payload sends
//! the slab's descriptor in its place, so the kernel copies nothing. Wherever a step of this is
//! not possible, the payload goes the ordinary way.

#[cfg(target_os = "linux")]
mod slab;
#[cfg(target_os = "linux")]
mod socket;

use crate::transport::ByteStream;
use bytes::Bytes;
use grain_core::frame::Bypass;
use std::collections::TryReserveError;
use std::sync::Arc;
use tokio::net::UnixStream;

/// The parts one after another, in a slab where that is of use.
pub fn concatenate(parts: &[&[u8]]) -> Result<Bytes, TryReserveError> {
    let length = parts.iter().map(|part| part.len()).sum();
    #[cfg(target_os = "linux")]
    if socket::any_is_open()
        && let Some(bytes) = slab::fill(parts, length)
    {
        return Ok(bytes);
    }
    let mut whole = Vec::new();
    whole.try_reserve_exact(length)?;
    parts.iter().for_each(|part| whole.extend_from_slice(part));
    Ok(whole.into())
}

/// A socket as a stream, with the way by which slabs pass along it. Both ends must use this.
pub(crate) fn equip(stream: UnixStream) -> (ByteStream, Option<Arc<dyn Bypass>>) {
    #[cfg(target_os = "linux")]
    {
        let socket = socket::Socket::new(stream);
        let bypass = socket.bypass();
        (Box::new(socket), Some(bypass))
    }
    #[cfg(not(target_os = "linux"))]
    (Box::new(stream), None)
}
