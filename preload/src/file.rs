//! A managed open file, which duplicated descriptors share.

use std::{
    os::fd::RawFd,
    sync::atomic::{
        AtomicBool, AtomicU64, AtomicUsize,
        Ordering::{AcqRel, Acquire, Relaxed, Release},
    },
};

use ibis_client::Access;
use ibis_protocol::Direction;
use rustix::fs::{FileType, OFlags, Stat};

use crate::{
    lane::{Lane, Lanes},
    process,
    table::borrow,
};

/// Where in its file a call works.
#[derive(Clone, Copy)]
pub enum At {
    /// At the descriptor's offset, which it moves.
    Cursor,
    Offset(i64),
}

/// Reused but never freed, so that a call needs no reference count to outlive a racing `close`.
#[derive(Default)]
pub struct File {
    /// Our copies of what the kernel knows. They only steer the agent, so a race does no harm.
    cursor: AtomicU64,
    size: AtomicU64,
    append: AtomicBool,
    direct: AtomicBool,
    synchronous: AtomicBool,
    readers: Lanes,
    writers: Lanes,
    descriptors: AtomicUsize,
    filesystem: AtomicU64,
    inode: AtomicU64,
}

impl File {
    pub fn if_managed(fd: RawFd, stat: &Stat) -> Option<&'static Self> {
        let process = process::current()?;
        let regular = FileType::from_raw_mode(stat.st_mode).is_file();
        if !(regular && process.job.manages(fd, stat.st_dev)) {
            return None;
        }
        let flags = rustix::fs::fcntl_getfl(borrow(fd)).ok()?;
        let cursor = rustix::fs::tell(borrow(fd)).ok()?;
        let spare = process.spare_files.lock().ok()?.pop();
        let file = spare.unwrap_or_else(|| Box::leak(Box::default()));
        file.cursor.store(cursor, Relaxed);
        file.size.store(stat.st_size as u64, Relaxed);
        file.filesystem.store(stat.st_dev, Relaxed);
        file.inode.store(stat.st_ino, Relaxed);
        file.set_flags(flags);
        // Both sync flags have this bit, and neither changes while a file is open.
        let synchronous = flags.bits() & libc::O_DSYNC as u32 != 0;
        file.synchronous.store(synchronous, Relaxed);
        file.descriptors.store(1, Release);
        Some(file)
    }

    /// Counts one more descriptor, unless the last has just been closed.
    pub fn retain(&self) -> bool {
        let more = |count| (count > 0).then_some(count + 1);
        self.descriptors.fetch_update(AcqRel, Acquire, more).is_ok()
    }

    pub fn release(&'static self) {
        if self.descriptors.fetch_sub(1, AcqRel) == 1 {
            self.end_trackers();
            if let Some(Ok(mut spare)) = process::current().map(|it| it.spare_files.lock()) {
                spare.push(self);
            }
        }
    }

    /// The next call starts a new one.
    pub fn end_trackers(&self) {
        self.all_lanes().for_each(Lane::end_tracker);
    }

    pub fn flush(&self) {
        self.all_lanes().for_each(Lane::flush);
    }

    fn all_lanes(&self) -> impl Iterator<Item = &'static Lane> {
        self.readers.iter().chain(self.writers.iter())
    }

    #[inline(always)]
    pub fn lanes(&self, direction: Direction) -> &Lanes {
        match direction {
            Direction::Write => &self.writers,
            _ => &self.readers,
        }
    }

    pub fn set_flags(&self, flags: OFlags) {
        self.append.store(flags.contains(OFlags::APPEND), Relaxed);
        let direct = flags.contains(OFlags::DIRECT);
        if self.direct.swap(direct, Relaxed) != direct {
            self.end_trackers();
        }
    }

    pub fn is_direct(&self) -> bool {
        self.direct.load(Relaxed)
    }

    pub fn access(&self, direction: Direction) -> Access {
        if direction == Direction::Write && self.synchronous.load(Relaxed) {
            Access::Synchronous
        } else if self.is_direct() {
            Access::Direct
        } else {
            Access::Buffered
        }
    }

    /// On Linux even a positional write does, if the file is open for that.
    #[inline(always)]
    pub fn appends(&self, direction: Direction) -> bool {
        direction == Direction::Write && self.append.load(Relaxed)
    }

    pub fn is(&self, stat: &Stat) -> bool {
        (stat.st_dev, stat.st_ino) == (self.filesystem.load(Relaxed), self.inode.load(Relaxed))
    }

    pub fn seek(&self, offset: u64) {
        self.cursor.store(offset, Relaxed);
    }

    #[inline(always)]
    pub fn offset(&self, direction: Direction, at: At) -> u64 {
        match at {
            _ if self.appends(direction) => self.size.load(Relaxed),
            At::Cursor => self.cursor.load(Relaxed),
            At::Offset(offset) => offset.max(0) as u64,
        }
    }

    /// A call has got as far as `end`.
    #[inline(always)]
    pub fn advance(&self, direction: Direction, at: At, end: u64) {
        if self.appends(direction) {
            self.size.store(end, Relaxed);
        }
        if let At::Cursor = at {
            self.seek(end);
        }
    }

    /// Catches up with other processes, and with calls that bypassed libc. False if `fd` has become
    /// another file.
    pub fn refresh(&self, fd: RawFd) -> bool {
        let Some(stat) = rustix::fs::fstat(borrow(fd)).ok().filter(|it| self.is(it)) else {
            return false;
        };
        self.size.store(stat.st_size as u64, Relaxed);
        if let Ok(cursor) = rustix::fs::tell(borrow(fd)) {
            self.seek(cursor);
        }
        true
    }
}
