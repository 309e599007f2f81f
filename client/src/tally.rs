//! Counts of bytes that need no turn, sent in batches.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    os::fd::{AsRawFd, BorrowedFd},
    sync::{Mutex, MutexGuard, PoisonError},
};

use ibis_protocol::{Direction, socket::Scattered};

use crate::{Client, Payer, Stream};

/// Each holds a descriptor until the next flush.
const MAX_COUNTS: usize = 1024;

/// By filesystem too, since the agent learns the disk from the one file that it is shown.
type Counts = BTreeMap<(Payer, Direction, u64), (Stream, u64)>;

/// Bytes served from the page cache, for which a stream each would cost more than the read.
#[derive(Debug, Default)]
pub struct Tally(Mutex<Counts>);

impl Tally {
    /// Has counted nothing.
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Notes that `bytes` of `file` were served. Does not talk to the agent.
    pub fn add(
        &self,
        client: &Client,
        file: BorrowedFd<'_>,
        payer: Payer,
        direction: Direction,
        bytes: u64,
    ) {
        let Ok(stat) = rustix::fs::fstat(file) else {
            return;
        };
        let mut counts = self.counts();
        let full = counts.len() >= MAX_COUNTS;
        match counts.entry((payer, direction, stat.st_dev)) {
            Entry::Occupied(mut count) => count.get_mut().1 = count.get().1.saturating_add(bytes),
            Entry::Vacant(place) => {
                let payer = place.key().0.clone();
                match client.prepare(file.as_raw_fd(), payer, direction, 0..0) {
                    Some(stream) if full => send(stream, bytes),
                    Some(stream) => _ = place.insert((stream, bytes)),
                    None => {}
                }
            }
        }
    }

    /// Sends the counts, and lets go of their files. Call it about once a second. Does not wait.
    pub fn flush(&self) {
        let counts = std::mem::take(&mut *self.counts());
        for (stream, bytes) in counts.into_values() {
            send(stream, bytes);
        }
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn send(mut stream: Stream, bytes: u64) {
    stream.connect();
    stream.report_scattered(&Scattered {
        bytes,
        ..Scattered::default()
    });
}
