//! A heap apart from the program's: a signal handler may write while its thread is in `malloc`.

use std::{
    alloc::{GlobalAlloc, Layout},
    cell::UnsafeCell,
    sync::{Mutex, MutexGuard, PoisonError},
};

use dlmalloc::Dlmalloc;

struct Heap(UnsafeCell<Mutex<Dlmalloc>>);

// SAFETY: the cell is written only in a child of `fork`, which has one thread.
unsafe impl Sync for Heap {}

#[global_allocator]
static HEAP: Heap = Heap(UnsafeCell::new(Mutex::new(Dlmalloc::new())));

impl Heap {
    fn lock(&self) -> MutexGuard<'_, Dlmalloc> {
        // SAFETY: see `Sync`.
        let mutex = unsafe { &*self.0.get() };
        mutex.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

// SAFETY: dlmalloc's contract is `GlobalAlloc`'s.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { self.lock().malloc(layout.size(), layout.align()) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { self.lock().free(block, layout.size(), layout.align()) }
    }
}

/// Starts afresh if a thread that the child lacks was in the middle of allocating.
///
/// # Safety
/// Only for a new child of `fork`, which must free nothing of its parent's.
pub unsafe fn after_fork() {
    let mutex = HEAP.0.get();
    // SAFETY: no other thread exists.
    unsafe {
        if (*mutex).try_lock().is_err() {
            mutex.write(Mutex::new(Dlmalloc::new()));
        }
    }
}
