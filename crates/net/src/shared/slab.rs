//! This process's slabs, and views of other processes'.
//!
//! Fresh shared memory costs more than a socket does, so a slab serves again and again. Its first
//! page counts the loans that peers have not ended. It is written only while there is none, and
//! nothing here refers to it. Dropping one is always safe, since its views keep the memory alive.

use crate::runtime;
use bytes::Bytes;
use memmap2::{Advice, MmapOptions, MmapRaw};
use parking_lot::Mutex;
use rustix::fs::{FallocateFlags, MemfdFlags, fallocate, fstat, memfd_create};
use std::io;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// Below this, a socket is as quick as a mapping.
const SMALLEST: usize = 1 << 20;
const HEADER: usize = 4096;
/// Only what has been used of it takes memory.
const SLAB_SIZE: usize = 80 << 20;
const MOST_SLABS: usize = 4;
/// A slab that has not served for this long is given back.
const KEEP: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct Slab {
    pub file: OwnedFd,
    map: MmapRaw,
}

struct Entry {
    slab: Arc<Slab>,
    allocated: usize,
    last_used: Instant,
}

static SLABS: Mutex<Vec<Entry>> = Mutex::new(Vec::new());

fn loans(map: &MmapRaw) -> &AtomicU32 {
    // SAFETY: every mapping starts with the header, which is aligned and only used like this.
    unsafe { AtomicU32::from_ptr(map.as_mut_ptr().cast()) }
}

/// # Safety
/// The range lies within the file, and nobody writes it while the slice lives.
unsafe fn part_of<'map>(map: &'map MmapRaw, range: &Range<usize>) -> &'map [u8] {
    // SAFETY: the caller answers for it.
    unsafe { std::slice::from_raw_parts(map.as_ptr().add(range.start), range.len()) }
}

impl Entry {
    fn new() -> io::Result<Self> {
        let file = memfd_create("grain", MemfdFlags::CLOEXEC)?;
        fallocate(&file, FallocateFlags::empty(), 0, HEADER as u64)?;
        let map = MmapOptions::new().len(SLAB_SIZE).map_raw(&file)?;
        let slab = Arc::new(Slab { file, map });
        runtime::handle()?.spawn(drop_when_idle(Arc::as_ptr(&slab).addr()));
        Ok(Entry { slab, allocated: HEADER, last_used: Instant::now() })
    }

    fn is_referred_to(&self) -> bool {
        Arc::strong_count(&self.slab) > 1
    }

    fn is_free(&mut self) -> bool {
        let slab = Arc::get_mut(&mut self.slab);
        slab.is_some_and(|slab| loans(&slab.map).load(Ordering::Acquire) == 0)
    }

    /// Allocating ahead turns a want of memory into an error, where a write would get SIGBUS.
    fn take(&mut self, end: usize) -> io::Result<Arc<Slab>> {
        if end > self.allocated {
            fallocate(&self.slab.file, FallocateFlags::empty(), 0, end as u64)?;
            // Kernels before 5.14 refuse, and then the pages come one by one.
            let _ = self.slab.map.advise_range(Advice::PopulateWrite, 0, end);
            self.allocated = end;
        }
        self.last_used = Instant::now();
        Ok(self.slab.clone())
    }
}

async fn drop_when_idle(address: usize) {
    loop {
        tokio::time::sleep(KEEP).await;
        let mut slabs = SLABS.lock();
        let is_it = |entry: &Entry| Arc::as_ptr(&entry.slab).addr() == address;
        let Some(at) = slabs.iter().position(is_it) else { return };
        if !slabs[at].is_referred_to() && slabs[at].last_used.elapsed() >= KEEP {
            return drop(slabs.remove(at));
        }
    }
}

fn take_free(end: usize) -> Option<Arc<Slab>> {
    let mut slabs = SLABS.lock();
    let free = slabs.iter_mut().position(Entry::is_free);
    if free.is_none() && slabs.len() < MOST_SLABS {
        slabs.push(Entry::new().ok()?);
        return slabs.last_mut()?.take(end).ok();
    }
    slabs[free?].take(end).ok()
}

struct Filled(Arc<Slab>, Range<usize>);

impl AsRef<[u8]> for Filled {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `fill` has written it, and the slab is not free while this refers to it.
        unsafe { part_of(&self.0.map, &self.1) }
    }
}

/// `length` is that of all the parts.
pub fn fill(parts: &[&[u8]], length: usize) -> Option<Bytes> {
    if !(SMALLEST..=SLAB_SIZE - HEADER).contains(&length) {
        return None;
    }
    let slab = take_free(HEADER + length)?;
    // SAFETY: this much is allocated, and the slab was free, so nobody else looks at it.
    let mut room =
        unsafe { std::slice::from_raw_parts_mut(slab.map.as_mut_ptr().add(HEADER), length) };
    for part in parts {
        room.split_off_mut(..part.len())?.copy_from_slice(part);
    }
    Some(Bytes::from_owner(Filled(slab, HEADER..HEADER + length)))
}

/// If `payload` lies in a slab, begins a loan of that, and gives it with the payload's offset.
pub fn lend(payload: &Bytes) -> Option<(Arc<Slab>, u64)> {
    if payload.len() < SMALLEST {
        return None;
    }
    SLABS.lock().iter().find_map(|Entry { slab, .. }| {
        let offset = payload.as_ptr().addr().checked_sub(slab.map.as_ptr().addr());
        let offset = offset.filter(|&offset| offset < SLAB_SIZE)?;
        loans(&slab.map).fetch_add(1, Ordering::AcqRel);
        Some((slab.clone(), offset as u64))
    })
}

struct Loan(MmapRaw, Range<usize>);

impl AsRef<[u8]> for Loan {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `borrow` has checked the range, and the lender writes nothing during a loan.
        unsafe { part_of(&self.0, &self.1) }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        loans(&self.0).fetch_sub(1, Ordering::Release);
    }
}

/// A payload in a peer's slab. Dropping it ends the loan.
pub fn borrow(file: &OwnedFd, offset: u64, length: u64) -> io::Result<Bytes> {
    let size = fstat(file)?.st_size as u64;
    let end = offset.checked_add(length).filter(|&end| offset >= HEADER as u64 && end <= size);
    let end = end.ok_or_else(|| io::Error::other("it lies outside its slab"))? as usize;
    let map = MmapOptions::new().len(end).populate().map_raw(file)?;
    Ok(Bytes::from_owner(Loan(map, offset as usize..end)))
}
