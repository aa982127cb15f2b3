//! The one IO thread of a process, started on first use.

use parking_lot::Mutex;
use std::io;
use tokio::runtime::{Builder, Handle};

/// For name look-ups and reading `/proc`. They come and go as needed.
const BLOCKING_THREADS: usize = 2;

pub fn handle() -> io::Result<Handle> {
    static HANDLE: Mutex<Option<Handle>> = Mutex::new(None);
    let mut handle = HANDLE.lock();
    if let Some(handle) = &*handle {
        return Ok(handle.clone());
    }
    let runtime = Builder::new_current_thread()
        .enable_io()
        .enable_time()
        .max_blocking_threads(BLOCKING_THREADS)
        .thread_name("grain-blocking")
        .build()?;
    let started = runtime.handle().clone();
    let thread = std::thread::Builder::new().name("grain-io".into());
    thread.spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(handle.insert(started).clone())
}
