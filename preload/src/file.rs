//! A managed open file, which duplicated descriptors share.

use std::{
    os::fd::RawFd,
    ptr,
    sync::atomic::{
        AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize,
        Ordering::{AcqRel, Acquire, Relaxed, Release},
    },
};

use ibis_client::Access;
use ibis_protocol::Direction;
use rustix::fs::{FileType, OFlags, Stat};

use crate::{
    lane::{Lane, Lanes},
    pool::{Pool, SMALL_FILE_BYTES},
    process,
    quick::Quick,
    role::Role,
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
    pub quick: Quick,
    size: AtomicU64,
    append: AtomicBool,
    direct: AtomicBool,
    synchronous: AtomicBool,
    role: AtomicU8,
    /// Null once the file needs streams of its own.
    pool: AtomicPtr<Pool>,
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
        if !regular || process.job.dirs_on(stat.st_dev).next().is_none() {
            return None;
        }
        let flags = rustix::fs::fcntl_getfl(borrow(fd)).ok()?;
        let writable = flags & OFlags::RWMODE != OFlags::RDONLY;
        let role = process.job.role_of(fd, stat.st_dev, writable)?;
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
        file.role.store(role as u8, Relaxed);
        file.quick.reset();
        let small = file.is_small() && !synchronous && !file.is_direct();
        let pool = small.then(|| Pool::join(stat.st_dev, role)).flatten();
        let pool = pool.map_or(ptr::null(), ptr::from_ref);
        file.pool.store(pool.cast_mut(), Relaxed);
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
        self.quick.stop();
        self.all_lanes().for_each(Lane::end_tracker);
    }

    pub fn flush(&self) {
        self.quick.stop();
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
            self.leave_pool();
            self.end_trackers();
        }
    }

    pub fn role(&self) -> Role {
        Role::ALL[usize::from(self.role.load(Relaxed))]
    }

    pub fn bytes(&self) -> u64 {
        self.size.load(Relaxed)
    }

    pub fn is_small(&self) -> bool {
        self.bytes() <= SMALL_FILE_BYTES
    }

    #[inline(always)]
    pub fn pool(&self) -> Option<&'static Pool> {
        // SAFETY: pools are never freed.
        unsafe { self.pool.load(Relaxed).as_ref() }
    }

    pub fn leave_pool(&self) {
        self.pool.store(ptr::null_mut(), Relaxed);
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

    #[inline(always)]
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
