//! Huge pages for large allocations.
//!
//! The first write to fresh memory faults once a page, which costs more than copying a large value
//! does. Linux mostly gives huge pages only to those who ask.

use std::alloc::{GlobalAlloc, Layout, System};

/// Asks for huge pages for this range. It changes no content, and may have no effect.
#[cfg(target_os = "linux")]
pub fn advise_huge_pages(start: *const u8, length: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    if length >= 2 * HUGE_PAGE && !start.is_null() {
        // All its pages, since a mapping that is advised in part can no longer be moved to grow.
        let before = start.addr() % rustix::param::page_size();
        let (first, whole) = (start.wrapping_sub(before).cast_mut().cast(), before + length);
        // SAFETY: this advice neither reads nor writes memory, and the kernel checks the range.
        unsafe { libc::madvise(first, whole, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn advise_huge_pages(_: *const u8, _: usize) {}

/// The system's allocator, with that advice.
pub struct Allocator;

fn advised(start: *mut u8, length: usize) -> *mut u8 {
    advise_huge_pages(start, length);
    start
}

// SAFETY: every call goes to the system's allocator as it is.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        advised(unsafe { System.realloc(start, layout, size) }, size)
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(start, layout) }
    }
}
