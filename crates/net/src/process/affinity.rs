//! Which cores a process may use.

use std::io;

/// The cores that this process may run on. A batch system or `taskset` may have narrowed them.
pub fn granted_cores() -> Vec<u32> {
    #[cfg(target_os = "linux")]
    {
        let mut mask = [0u64; WORDS];
        // SAFETY: the mask is as large as the size given.
        if unsafe { libc::sched_getaffinity(0, size_of_val(&mask), mask.as_mut_ptr().cast()) } == 0
        {
            let cores = 0..WORDS as u32 * 64;
            return cores
                .filter(|core| mask[*core as usize / 64] >> (core % 64) & 1 == 1)
                .collect();
        }
    }
    (0..std::thread::available_parallelism().map_or(1, |count| count.get() as u32)).collect()
}

/// Enough for 8,192 cores, the most that Linux is built for.
#[cfg(target_os = "linux")]
const WORDS: usize = 128;

#[cfg(target_os = "linux")]
pub(super) type Mask = [u64; WORDS];

#[cfg(target_os = "linux")]
pub(super) fn mask_of(cores: &[u32]) -> io::Result<Mask> {
    let mut mask = [0u64; WORDS];
    for &core in cores {
        *mask.get_mut(core as usize / 64).ok_or(io::ErrorKind::InvalidInput)? |= 1 << (core % 64);
    }
    Ok(mask)
}

/// Confines every thread of this process, and so its later subprocesses, to these cores.
#[cfg(target_os = "linux")]
pub fn pin(cores: &[u32]) -> io::Result<()> {
    let mask = mask_of(cores)?;
    for thread in std::fs::read_dir("/proc/self/task")?.flatten() {
        let Some(id) = thread.file_name().to_str().and_then(|id| id.parse().ok()) else { continue };
        // SAFETY: the mask is as large as the size given.
        if unsafe { libc::sched_setaffinity(id, size_of_val(&mask), mask.as_ptr().cast()) } != 0 {
            let error = io::Error::last_os_error();
            if error.raw_os_error() != Some(libc::ESRCH) {
                return Err(error);
            }
        }
    }
    Ok(())
}

/// Other systems have no affinity to set.
#[cfg(not(target_os = "linux"))]
pub fn pin(_cores: &[u32]) -> io::Result<()> {
    Ok(())
}
