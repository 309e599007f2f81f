//! The fence around our own code: no re-entry, no change to `errno`, no panic let out.

use std::{
    cell::Cell,
    ffi::c_int,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::atomic::{Ordering::SeqCst, compiler_fence},
};

thread_local! {
    static INSIDE: Cell<bool> = const { Cell::new(false) };
}

/// The calling thread, looked up once for each call.
#[derive(Clone, Copy)]
pub struct Thread {
    inside: *const Cell<bool>,
    errno: *mut c_int,
}

impl Thread {
    /// `None` if the caller is our own code, or a signal handler that interrupted it.
    #[inline(always)]
    pub fn outside() -> Option<Self> {
        let inside = INSIDE.with(|it| (!it.get()).then_some(std::ptr::from_ref(it)))?;
        // SAFETY: it has no preconditions.
        let errno = unsafe { libc::__errno_location() };
        Some(Self { inside, errno })
    }

    /// Differs between live threads, and is never zero.
    pub fn id(self) -> usize {
        self.inside.addr()
    }

    /// `None` if `body` panicked. It must reach no cancellation point, as that unwinds too.
    #[inline(always)]
    pub fn enter<T>(self, body: impl FnOnce() -> T) -> Option<T> {
        // SAFETY: both point into this thread's storage, and `Thread` is not `Send`.
        let (inside, errno) = unsafe { (&*self.inside, *self.errno) };
        inside.set(true);
        compiler_fence(SeqCst);
        let result = catch_unwind(AssertUnwindSafe(body)).ok();
        compiler_fence(SeqCst);
        inside.set(false);
        // SAFETY: as above.
        unsafe { *self.errno = errno };
        result
    }
}

/// Runs `body` inside the fence, unless this thread is there already.
pub fn fenced<T>(body: impl FnOnce() -> T) -> Option<T> {
    Thread::outside()?.enter(body)
}

pub fn errno() -> c_int {
    // SAFETY: the location is this thread's.
    unsafe { *libc::__errno_location() }
}

pub fn set_errno(value: c_int) {
    // SAFETY: the location is this thread's.
    unsafe { *libc::__errno_location() = value }
}
