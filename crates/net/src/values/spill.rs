//! Where a store puts what its memory has no room for: one file on the node's disk.
//!
//! The file has no name, so nothing is left of it after a kill. It is never mapped, so the room of
//! a value that was freed can be used again.

use super::memory::{Draft, InMemory, read_range};
use bytes::Bytes;
use grain_core::protocol::PART;
use std::collections::BTreeMap;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

#[derive(Clone, Copy, Debug)]
pub struct Extent {
    start: u64,
    pub size: u64,
}

/// Its methods block.
#[derive(Debug)]
pub struct SpillFile {
    file: File,
    end: u64,
    /// The sizes of the unused stretches before `end`, by their start. No two touch.
    gaps: BTreeMap<u64, u64>,
}

fn parts(size: u64) -> impl Iterator<Item = (u64, u64)> {
    (0..size).step_by(PART as usize).map(move |offset| (offset, PART.min(size - offset)))
}

impl SpillFile {
    pub fn create(folder: &Path) -> io::Result<Self> {
        let nonce = RandomState::new().hash_one(std::process::id());
        let path = folder.join(format!("grain-store-{nonce:016x}"));
        let mut options = File::options();
        let file = options.read(true).write(true).create_new(true).mode(0o600).open(&path)?;
        std::fs::remove_file(path)?;
        Ok(SpillFile { file, end: 0, gaps: BTreeMap::new() })
    }

    pub fn write(&mut self, value: &InMemory) -> io::Result<Extent> {
        let extent = self.allocate(value.size());
        let written = parts(extent.size).try_for_each(|(offset, length)| {
            self.file.write_all_at(&value.read(offset, length)?, extent.start + offset)
        });
        written.map(|()| extent).inspect_err(|_| self.free(extent))
    }

    pub fn read(&self, extent: Extent, offset: u64, length: u64) -> io::Result<Bytes> {
        read_range(&self.file, extent.start + offset, length)
    }

    pub fn load(&self, extent: Extent) -> io::Result<InMemory> {
        let mut draft = Draft::shareable(extent.size)?;
        parts(extent.size)
            .try_for_each(|(at, length)| draft.append(&self.read(extent, at, length)?))?;
        Ok(draft.finish())
    }

    pub fn free(&mut self, Extent { mut start, mut size }: Extent) {
        size += self.gaps.remove(&(start + size)).unwrap_or(0);
        if let Some((&before, &length)) = self.gaps.range(..start).next_back()
            && before + length == start
        {
            self.gaps.remove(&before);
            (start, size) = (before, size + length);
        }
        if start + size == self.end {
            self.end = start;
            // A file that stays longer than it need be does no harm.
            let _ = self.file.set_len(start);
        } else if size > 0 {
            self.gaps.insert(start, size);
        }
    }

    fn allocate(&mut self, size: u64) -> Extent {
        let Some((&start, &room)) = self.gaps.iter().find(|&(_, &room)| room >= size) else {
            self.end += size;
            return Extent { start: self.end - size, size };
        };
        self.gaps.remove(&start);
        if room > size {
            self.gaps.insert(start + size, room - size);
        }
        Extent { start, size }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_stay_whole_while_others_come_and_go_and_all_room_returns() {
        let folder = tempfile::tempdir().unwrap();
        let mut spill = SpillFile::create(folder.path()).unwrap();
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
        let (mut stored, mut seed) = (Vec::new(), 7u64);
        for round in 0..500 {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1);
            let choice = (seed >> 33) as usize;
            if choice % 5 < 2 && !stored.is_empty() {
                let (extent, _) = stored.swap_remove(choice / 5 % stored.len());
                spill.free(extent);
            } else {
                let bytes = Bytes::from(vec![round as u8; 1 + choice % 300]);
                stored.push((spill.write(&InMemory::Heap(bytes.clone())).unwrap(), bytes));
            }
        }
        for (extent, bytes) in stored {
            assert_eq!(spill.load(extent).unwrap().read(0, extent.size).unwrap(), bytes);
            spill.free(extent);
        }
        assert_eq!((spill.file.metadata().unwrap().len(), spill.gaps.len()), (0, 0));
    }
}
