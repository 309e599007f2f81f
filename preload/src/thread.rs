//! The fence around our own code: no re-entry, no change to `errno`, no panic let out.

use std::{
    cell::Cell,
    ffi::c_int,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::atomic::{Ordering::SeqCst, compiler_fence},
};

/// Each thread's own, and all zeroes at first.
#[repr(C)]
struct Local {
    errno: Cell<*mut c_int>,
    inside: Cell<bool>,
}

/// A preloaded library's storage is at a fixed offset from the thread pointer, but `thread_local!`
/// would ask the loader each time, which is slower and may even call `malloc`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn local() -> *const Local {
    const { assert!(size_of::<Local>() == 16) };
    let address;
    // SAFETY: the x86-64 ELF ABI's initial-exec sequence, for the variable below.
    unsafe {
        std::arch::asm!(
            "mov {0}, qword ptr fs:[0]",
            "add {0}, qword ptr [rip + ibis_local@gottpoff]",
            out(reg) address,
            options(pure, readonly, nostack),
        );
    }
    address
}

#[cfg(target_arch = "x86_64")]
std::arch::global_asm!(
    ".pushsection .tbss, \"awT\", @nobits",
    ".globl ibis_local; .hidden ibis_local; .balign 16",
    "ibis_local: .zero 16",
    ".popsection",
);

#[cfg(not(target_arch = "x86_64"))]
fn local() -> *const Local {
    thread_local! {
        static LOCAL: Local = const {
            Local { errno: Cell::new(std::ptr::null_mut()), inside: Cell::new(false) }
        };
    }
    LOCAL.with(std::ptr::from_ref)
}

/// Differs between live threads, and is never zero.
#[inline(always)]
pub fn id() -> usize {
    local().addr()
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
        // SAFETY: it is this thread's storage.
        let Local { errno, inside } = unsafe { &*local() };
        if errno.get().is_null() {
            // SAFETY: it has no preconditions.
            errno.set(unsafe { libc::__errno_location() });
        }
        let errno = errno.get();
        (!inside.get()).then_some(Self { inside, errno })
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
