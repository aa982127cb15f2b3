//! A job's view of a stored value.

use super::memory::read_range;
use bytes::Bytes;
use grain_core::lane_inputs::Content;
use memmap2::{MmapMut, MmapOptions};
use std::io;

/// All of it, to be read.
pub fn whole(content: &Content) -> io::Result<Bytes> {
    match content {
        Content::Bytes(bytes) => Ok(bytes.clone()),
        // SAFETY: a store never writes to the file of a value once it has given it out.
        Content::File(file) => match unsafe { MmapOptions::new().map(file) } {
            Ok(mapping) => Ok(Bytes::from_owner(mapping)),
            Err(_) => read_range(file, 0, file.metadata()?.len()),
        },
    }
}

/// A part that may be written to. The kernel then copies the page, so nobody else sees the change.
pub fn private(content: &Content, offset: u64, length: usize) -> Option<MmapMut> {
    let Content::File(file) = content else { return None };
    if offset.checked_add(length as u64)? > file.metadata().ok()?.len() {
        return None;
    }
    // SAFETY: as above, and the range lies within the file.
    unsafe { MmapOptions::new().offset(offset).len(length).map_copy(file) }.ok()
}
