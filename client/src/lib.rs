//! Streams to the node agent, which fail open.
//!
//! A [`Stream`] tells the agent how far its owner has read or written a file, and tells its owner
//! when to go on. The data never passes through here. Whatever goes wrong, the answer is to go on.

#![forbid(unsafe_code)]

mod health;
mod link;
mod stream;

use std::{ops::Range, os::fd::RawFd, path::PathBuf, sync::Arc};

use ibis_protocol::{Direction, Kind, Tenant, socket::Open};
use rustix::fs::{FileType, Mode, OFlags};

use crate::{health::Health, link::Address};
pub use stream::{Gate, Stream};

/// One process's way to the agent. Clones share their counters.
#[derive(Debug, Clone)]
pub struct Client {
    address: Arc<Address>,
    health: Arc<Health>,
}

impl Client {
    /// Connects to nothing yet. The agent must run as this user, as root, or as `agent_uid`.
    pub fn new(socket: PathBuf, agent_uid: Option<u32>) -> Self {
        Self {
            address: Arc::new(Address { socket, agent_uid }),
            health: Arc::default(),
        }
    }

    /// Starts a pass over the file behind `fd`, from the start of `range`. A reader stops at its
    /// end. Does not wait. `None` means that the I/O goes unscheduled.
    ///
    /// Dropping the stream closes a descriptor of the file, and so drops this process's POSIX locks
    /// on it.
    pub fn open(
        &self,
        fd: RawFd,
        tenant: Tenant,
        kind: Kind,
        direction: Direction,
        range: Range<u64>,
    ) -> Option<Stream> {
        // The agent gets an open file of its own. On a shared one, its wait for write-back would
        // consume the error that the owner's fsync has to see.
        let path = format!("/proc/self/fd/{fd}");
        let reopened = rustix::fs::stat(&path).and_then(|stat| {
            let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY;
            let regular = FileType::from_raw_mode(stat.st_mode).is_file();
            regular
                .then(|| rustix::fs::open(&path, flags, Mode::empty()))
                .transpose()
        });
        let file = reopened
            .inspect_err(|error| {
                self.health
                    .on_refused(&format!("cannot reopen it: {error}"))
            })
            .ok()??;
        let open = Open {
            tenant,
            kind,
            direction,
            position: range.start,
            end: range.end,
            fail_opens: 0,
        };
        Some(Stream::new(self.clone(), file, open))
    }

    /// The next line for the process's log. Each trouble is reported once, not for each stream.
    pub fn take_notice(&self) -> Option<String> {
        self.health.take_notice()
    }

    /// How many streams have gone unscheduled, wholly or in part.
    pub fn fail_opens(&self) -> u64 {
        self.health.fail_opens()
    }
}
