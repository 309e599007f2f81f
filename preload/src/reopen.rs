//! Opens a program's file again for the agent, without costing the program its locks.
//!
//! Closing any descriptor of a file drops the POSIX locks on it that were taken through the same
//! descriptor table. So ours lives only while it is being sent, and if there could be a lock, it
//! lives in another table.

use std::{
    ffi::{c_int, c_void},
    io, mem,
    os::fd::{AsFd, BorrowedFd, RawFd},
    panic::{AssertUnwindSafe, catch_unwind},
    ptr,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    time::{Duration, Instant},
};

use rustix::fs::{Mode, OFlags};

use crate::{file::File, job, process};

const STACK_BYTES: usize = 128 << 10;

/// Opening and sending a file takes microseconds, unless the thread is paused.
const MAX_LOCK_DELAY: Duration = Duration::from_secs(1);

/// Whether the program has ever asked for a POSIX lock.
static LOCKS: AtomicBool = AtomicBool::new(false);
static REOPENING: AtomicUsize = AtomicUsize::new(0);

/// Keeps other threads from taking a lock while it lives.
struct Reopening;

impl Reopening {
    fn begin() -> Option<Self> {
        REOPENING.fetch_add(1, SeqCst);
        Some(Self).filter(|_| process::is_single_threaded() || !LOCKS.load(SeqCst))
    }
}

impl Drop for Reopening {
    fn drop(&mut self) {
        REOPENING.fetch_sub(1, SeqCst);
    }
}

/// The program is about to take a POSIX lock.
pub fn before_lock() {
    LOCKS.store(true, SeqCst);
    if REOPENING.load(SeqCst) > 0 {
        let start = Instant::now();
        while REOPENING.load(SeqCst) > 0 && start.elapsed() < MAX_LOCK_DELAY {
            std::thread::yield_now();
        }
    }
}

pub fn after_fork() {
    REOPENING.store(0, SeqCst);
}

pub fn lend(
    fd: RawFd,
    file: &File,
    send: &mut dyn FnMut(BorrowedFd<'_>) -> io::Result<()>,
) -> io::Result<()> {
    // A handler could take a lock after we have looked, or run on the borrowed stack.
    let _quiet = BlockedSignals::new();
    // SAFETY: this command takes no argument.
    if unsafe { libc::syscall(libc::SYS_fcntl, fd, libc::F_GETLEASE) } == libc::F_WRLCK.into() {
        return Err(io::ErrorKind::ResourceBusy.into());
    }
    let path = job::link_to(fd);
    let mut reopen_and_send = || {
        // `fd` may have become a device, which even opening would disturb.
        if !file.is(&rustix::fs::stat(&path)?) {
            return Err(io::ErrorKind::NotFound.into());
        }
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY;
        send(rustix::fs::open(&path, flags, Mode::empty())?.as_fd())
    };
    if let Some(_reopening) = Reopening::begin()
        && is_unlocked(fd)
    {
        return reopen_and_send();
    }
    let mut result = Err(io::ErrorKind::OutOfMemory.into());
    with_copied_table(&mut || result = reopen_and_send());
    result
}

fn is_unlocked(fd: RawFd) -> bool {
    // SAFETY: all zeroes is a `flock`, over the whole file.
    let mut lock: libc::flock = unsafe { mem::zeroed() };
    lock.l_type = libc::F_WRLCK as _;
    // SAFETY: the command takes a `flock`. Unlike `F_GETLK`, it sees this process's locks.
    let asked = unsafe { libc::syscall(libc::SYS_fcntl, fd, libc::F_OFD_GETLK, &raw mut lock) };
    asked == 0 && lock.l_type == libc::F_UNLCK as libc::c_short
}

/// Runs `body` on a short-lived kernel thread that has a copy of the descriptor table, while this
/// one is suspended. Unlike a process it sends no `SIGCHLD`, and unlike a pthread glibc never knows.
fn with_copied_table(mut body: &mut dyn FnMut()) {
    extern "C" fn run(body: *mut c_void) -> c_int {
        // SAFETY: it is the argument below, whose owner is suspended.
        let body = unsafe { &mut *body.cast::<&mut dyn FnMut()>() };
        let _ = catch_unwind(AssertUnwindSafe(body));
        // The caller resumes before an ending thread's descriptors are closed, and might find its
        // pipes and `flock`s still held.
        // SAFETY: the table is this thread's alone.
        unsafe { libc::syscall(libc::SYS_close_range, 0, u32::MAX, 0) };
        0
    }
    let mut stack = Vec::<u128>::with_capacity(STACK_BYTES / size_of::<u128>());
    let top = stack.spare_capacity_mut().as_mut_ptr_range().end;
    let thread = libc::CLONE_VM | libc::CLONE_FS | libc::CLONE_SIGHAND | libc::CLONE_THREAD;
    let flags = thread | libc::CLONE_SYSVSEM | libc::CLONE_VFORK;
    // SAFETY: `CLONE_VFORK` suspends us until the thread is done with the stack, `body` and our
    // thread-local storage. It inherits our mask, so it runs no signal handler.
    unsafe { libc::clone(run, top.cast(), flags, (&raw mut body).cast()) };
}

/// Holds the mask to restore. The raw call also blocks the signals that glibc keeps for itself.
struct BlockedSignals(u64);

impl BlockedSignals {
    fn new() -> Self {
        let mut old = 0;
        set_mask(u64::MAX, &raw mut old);
        Self(old)
    }
}

impl Drop for BlockedSignals {
    fn drop(&mut self) {
        set_mask(self.0, ptr::null_mut());
    }
}

fn set_mask(mask: u64, old: *mut u64) {
    let (call, bytes) = (libc::SYS_rt_sigprocmask, size_of::<u64>());
    // SAFETY: the kernel's signal set is 64 bits, and it checks the pointers.
    unsafe { libc::syscall(call, libc::SIG_SETMASK, &raw const mask, old, bytes) };
}
