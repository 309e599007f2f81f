//! Streams that a process's small files share, as connecting costs more than such a file's I/O.
//!
//! A small read never has windows, so it loses nothing here. A small write is only counted, and so
//! leaves the pool while its tenant is paced.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use ibis_client::{Host, HostedSocket};
use ibis_protocol::Direction;
use rustix::fs::{Mode, OFlags};

use crate::{job::Job, lane::Lanes, process, role::Role, sockets::Socket};

pub const SMALL_FILE_BYTES: u64 = 256 << 10;
/// So many get streams of their own, which end with them: most programs never open more.
const FILES_BEFORE_POOLING: u32 = 8;

/// For the files of one role on one filesystem.
pub struct Pool {
    filesystem: u64,
    role: Role,
    files: AtomicU32,
    readers: Lanes,
    writers: Lanes,
}

impl Pool {
    pub fn all_for(job: &Job) -> Vec<Self> {
        let pools = job.filesystems().into_iter().flat_map(|filesystem| {
            Role::ALL.map(|role| Self {
                filesystem,
                role,
                files: AtomicU32::new(0),
                readers: Lanes::default(),
                writers: Lanes::default(),
            })
        });
        pools.collect()
    }

    /// The pool for one more small file, if it has been one of many.
    pub fn join(filesystem: u64, role: Role) -> Option<&'static Self> {
        let mut pools = process::current()?.pools.iter();
        let pool = pools.find(|it| (it.filesystem, it.role) == (filesystem, role))?;
        let count = |files| (files < FILES_BEFORE_POOLING).then_some(files + 1);
        let counted = pool.files.fetch_update(Relaxed, Relaxed, count);
        counted.is_err().then_some(pool)
    }

    pub fn lanes(&self, direction: Direction) -> &Lanes {
        match direction {
            Direction::Write => &self.writers,
            _ => &self.readers,
        }
    }

    pub fn both_lanes(&self) -> [&Lanes; 2] {
        [&self.readers, &self.writers]
    }

    pub fn host(&self) -> Box<dyn Host> {
        Box::new(Directory(self.filesystem))
    }
}

/// Shows the agent a filesystem by a directory. A file would keep its space after being deleted.
#[derive(Debug)]
struct Directory(u64);

impl Host for Directory {
    fn lend_file(&self, send: &mut dyn FnMut(BorrowedFd<'_>) -> io::Result<()>) -> io::Result<()> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let open = |dir| rustix::fs::open(dir, flags, Mode::empty()).ok();
        let dir = process::current().and_then(|it| it.job.dirs_on(self.0).find_map(open));
        send(dir.ok_or(io::ErrorKind::PermissionDenied)?.as_fd())
    }

    fn file_bytes(&self) -> u64 {
        0
    }

    fn keep_socket(&self, socket: OwnedFd) -> io::Result<Box<dyn HostedSocket>> {
        Ok(Box::new(Socket::keep(socket)?))
    }
}
