//! Which cores pinned jobs run on.
//!
//! Two workers on a node that does not bind them see the same cores, and both offer the first few.
//! So a core is claimed on the whole node before a job is pinned to it, and a job whose core is
//! taken gets another that the worker may use.

use crate::process::granted_cores;
use rustc_hash::FxHashMap;
use std::io;
use std::os::unix::net::UnixDatagram;
use std::sync::{Arc, Weak};

/// Holds a core until it is dropped, or its process dies.
pub(super) struct Claim {
    pub core: u32,
    _socket: Option<UnixDatagram>,
}

/// Binds a name in Linux's abstract namespace, which all users share and which needs no clean-up.
#[cfg(target_os = "linux")]
fn bind(core: u32) -> io::Result<UnixDatagram> {
    use std::os::linux::net::SocketAddrExt;
    let name = format!("grain-scheduler/core/{core}");
    UnixDatagram::bind_addr(&std::os::unix::net::SocketAddr::from_abstract_name(name)?)
}

/// Other systems pin nothing.
#[cfg(not(target_os = "linux"))]
fn bind(_core: u32) -> io::Result<UnixDatagram> {
    Err(io::ErrorKind::Unsupported.into())
}

fn claim(core: u32) -> Option<Arc<Claim>> {
    match bind(core) {
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => None,
        bound => Some(Arc::new(Claim { core, _socket: bound.ok() })),
    }
}

/// The claims by the id in the worker's offer, since jobs that hold parts of a core share it.
#[derive(Default)]
pub(super) struct Pins(FxHashMap<u32, Weak<Claim>>);

impl Pins {
    /// A claim for each of these ids, or none at all where the node has too few free cores.
    pub fn claim(&mut self, ids: &[u32]) -> Vec<Arc<Claim>> {
        let own =
            ids.iter().map(|&id| self.0.get(&id).and_then(Weak::upgrade).or_else(|| claim(id)));
        let own = Vec::from_iter(own);
        // From the last, since the first are the ones that workers offer.
        let mut spare = granted_cores().into_iter().rev().filter_map(claim);
        let claims = own.into_iter().map(|claim| claim.or_else(|| spare.next()));
        let claims = claims.collect::<Option<Vec<_>>>().unwrap_or_default();
        self.0.extend(ids.iter().copied().zip(claims.iter().map(Arc::downgrade)));
        claims
    }
}
