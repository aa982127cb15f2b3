//! One end of a link, with its mappings of the other end's slabs.

use super::header::{HEADER_SIZE, KEEP, MAPPED, Mapping, SLAB_SIZE, name_of};
use super::slab;
use bytes::Bytes;
use grain_core::frame::{Bypass, Detour, Note};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use std::fs::{File, read_link};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

static LAST_PEER: AtomicU64 = AtomicU64::new(0);
static LINKED_PEERS: AtomicU64 = AtomicU64::new(0);

pub fn any_is_linked() -> bool {
    LINKED_PEERS.load(Ordering::Relaxed) > 0
}

/// Opens another process's file in memory, if it has this name.
pub fn open_memory_file(pid: u32, descriptor: u32, name: &str, write: bool) -> io::Result<File> {
    // The descriptor may by now be another file's, which it could be harmful to open in full.
    let path = format!("/proc/{pid}/fd/{descriptor}");
    let handle = File::options().read(true).custom_flags(libc::O_PATH).open(path)?;
    let path = format!("/proc/self/fd/{}", handle.as_raw_fd());
    if read_link(&path)?.as_os_str() != &*format!("/memfd:{name} (deleted)") {
        return Err(ErrorKind::NotFound.into());
    }
    File::options().read(true).write(write).open(path)
}

#[derive(Debug)]
struct View {
    mapping: Mapping,
    /// Which of the header's states is this end's.
    index: usize,
}

type Views = Mutex<FxHashMap<u64, Arc<View>>>;

impl View {
    fn open([id, file, index]: Note) -> io::Result<Self> {
        let file = open_memory_file((file >> 32) as u32, file as u32, &name_of(id), true)?;
        let mapping = Mapping::of(&file)?;
        let index = index as usize;
        mapping.header().states.get(index).ok_or(ErrorKind::InvalidData)?;
        Ok(View { mapping, index })
    }

    fn state(&self) -> &AtomicU32 {
        &self.mapping.header().states[self.index]
    }

    /// A loan counts from when it is made, so none can be on its way.
    fn is_spent(&self) -> bool {
        self.mapping.header().retired.load(Ordering::Acquire)
            && self.state().load(Ordering::Acquire) == MAPPED
    }
}

async fn unmap_when_spent(views: Weak<Views>, id: u64) {
    loop {
        tokio::time::sleep(KEEP).await;
        let Some(views) = views.upgrade() else { return };
        let mut views = views.lock();
        if views.get(&id).is_none_or(|view| view.is_spent()) {
            return drop(views.remove(&id));
        }
    }
}

struct Loan(Arc<View>);

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.state().fetch_sub(1, Ordering::Release);
    }
}

#[derive(Debug)]
pub struct Peer {
    id: u64,
    views: Arc<Views>,
}

impl Peer {
    pub fn new() -> Self {
        LINKED_PEERS.fetch_add(1, Ordering::Relaxed);
        Peer { id: LAST_PEER.fetch_add(1, Ordering::Relaxed), views: Arc::default() }
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        LINKED_PEERS.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Bypass for Peer {
    fn lend(&self, payload: &Bytes) -> Option<Detour> {
        slab::lend(payload, self.id)
    }

    fn consider(&self, offer @ [id, ..]: Note) {
        match View::open(offer) {
            Err(error) => tracing::debug!("cannot map a peer's shared memory: {error}"),
            Ok(view) => {
                view.state().store(MAPPED, Ordering::Release);
                self.views.lock().insert(id, Arc::new(view));
                tokio::spawn(unmap_when_spent(Arc::downgrade(&self.views), id));
            }
        }
    }

    fn borrow(&self, [id, offset, length]: Note) -> Option<Bytes> {
        let view = self.views.lock().get(&id)?.clone();
        let range = offset as usize..offset.checked_add(length)? as usize;
        (range.start >= HEADER_SIZE && range.end <= SLAB_SIZE).then(|| {
            // SAFETY: it lies within the slab, whose owner writes nothing during a loan.
            unsafe { view.mapping.payload(range, Loan(view.clone())) }
        })
    }
}
