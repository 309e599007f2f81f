//! Warnings about I/O that we can see coming but cannot schedule.

use std::{
    io::IoSlice,
    os::fd::RawFd,
    ptr,
    sync::{
        OnceLock,
        atomic::{AtomicU8, Ordering::Relaxed},
    },
};

use rustix::{
    event::{PollFd, PollFlags, Timespec},
    mm::{MapFlags, ProtFlags},
};

use crate::{
    job,
    table::{self, borrow},
    thread::fenced,
};

/// Smaller mappings are indexes and libraries, and not worth a warning.
const LARGE_MAPPING_BYTES: usize = 16 << 20;
/// `IORING_OFF_SQES`: every user of io_uring maps this offset of its ring.
const RING_OFFSET: i64 = 0x1000_0000;
const STDERR: RawFd = 2;

#[derive(Clone, Copy)]
pub enum Escape<'a> {
    Mmap,
    Aio,
    IoUring,
    Stdio,
    /// With the agent's reason.
    Refused(&'a str),
}

struct Warnings {
    /// The file that was stderr at the start. Descriptor 2 may since have become a data file.
    stderr: (u64, u64),
    /// A bit for each escape, in memory that forked workers share.
    given: &'static AtomicU8,
}

static WARNINGS: OnceLock<Warnings> = OnceLock::new();

fn stderr_identity() -> Option<(u64, u64)> {
    let stat = rustix::fs::fstat(borrow(STDERR)).ok()?;
    Some((stat.st_dev, stat.st_ino))
}

pub fn start() {
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: a new mapping, at an address of the kernel's choice.
    let page = unsafe { rustix::mm::mmap_anonymous(ptr::null_mut(), 1, access, MapFlags::SHARED) };
    if let (Ok(page), Some(stderr)) = (page, stderr_identity()) {
        // SAFETY: it is zeroed, and never unmapped.
        let given = unsafe { AtomicU8::from_ptr(page.cast()) };
        WARNINGS.get_or_init(|| Warnings { stderr, given });
    }
}

pub fn warn(escape: Escape<'_>) {
    const UNSCHEDULED: &str = " is not scheduled or counted";
    let (bit, start, rest) = match escape {
        Escape::Mmap => (1, "I/O through mmap", UNSCHEDULED),
        Escape::Aio => (2, "I/O through libaio", UNSCHEDULED),
        Escape::IoUring => (4, "I/O through io_uring", UNSCHEDULED),
        Escape::Stdio => (8, "with this libc, stdio", UNSCHEDULED),
        Escape::Refused(reason) => (16, "the agent leaves a file unscheduled: ", reason),
    };
    let Some(warnings) = WARNINGS.get() else {
        return;
    };
    if warnings.given.fetch_or(bit, Relaxed) & bit != 0
        || stderr_identity() != Some(warnings.stderr)
    {
        return;
    }
    // A full pipe would stop the program, and a broken one kill it.
    let mut stderr = [PollFd::from_borrowed_fd(borrow(STDERR), PollFlags::OUT)];
    let polled = rustix::event::poll(&mut stderr, Some(&Timespec::default()));
    if polled.is_ok() && stderr[0].revents() == PollFlags::OUT {
        let line = ["ibis: warning: ", start, rest, "\n"].map(|it| IoSlice::new(it.as_bytes()));
        let _ = rustix::io::writev(borrow(STDERR), &line);
    }
}

/// The program has mapped part of `fd`.
pub fn mapped(fd: RawFd, bytes: usize, offset: i64) {
    let is_ring = || job::path_of(fd).is_some_and(|it| it.as_os_str() == "anon_inode:[io_uring]");
    if offset == RING_OFFSET && fenced(is_ring) == Some(true) {
        warn(Escape::IoUring);
    } else if bytes >= LARGE_MAPPING_BYTES && table::managed(fd).is_some() {
        warn(Escape::Mmap);
    }
}
