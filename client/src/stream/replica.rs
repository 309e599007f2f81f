//! What a DataNode does beside its pass over a block: syncs, and reads of the checksum file.

use ibis_protocol::socket::{Call, Request, Scattered};
use nix::sys::resource::{UsageWho, getrusage};

use super::{SLICE, Stream, Verdict};

/// How far a sync has got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum Sync {
    #[default]
    None,
    Asked,
    InTurn,
}

/// What this thread has asked devices for, readahead included.
pub fn thread_device_bytes() -> u64 {
    let usage = getrusage(UsageWho::RUSAGE_THREAD);
    usage.map_or(0, |usage| usage.block_reads() as u64 * 512)
}

impl Stream {
    /// Tells the agent, and any that replaces it, that the writer flushes small pieces.
    pub fn mark_log(&mut self) {
        self.is_log = true;
        self.send(&Request::Log);
    }

    /// Counts bytes that were served from a companion file.
    pub fn count(&mut self, bytes: u64) {
        self.report_scattered(&Scattered {
            bytes,
            ..Scattered::default()
        });
    }

    /// While the stream is paced, charges it for whatever its thread reads from a device by itself,
    /// beyond the count `since` from [`thread_device_bytes`]. The stream has to stay on that thread.
    pub fn charge_own_reads(&mut self, since: u64) {
        self.own_reads = Some(since);
    }

    /// The agent fetches a paced stream's data, so what is left is checksums and metadata.
    pub(super) fn report_own_reads(&mut self) {
        let Some(before) = self.own_reads else {
            return;
        };
        let now = thread_device_bytes();
        self.own_reads = Some(now);
        // The agent charges a step that was taken out of turn when it hears of it.
        if now > before && self.in_turn && self.is_paced() {
            self.send(&Request::Missed(now - before));
        }
    }

    /// Whether the writer may now sync the whole file. Blocks for two tenths of a second at most.
    /// Ask until it may, or until interrupted, and follow the sync with [`end_sync`](Self::end_sync).
    pub fn may_sync(&mut self) -> bool {
        if self.sync == Sync::None {
            let end = self.file_bytes().max(self.open.position);
            self.report_connected(end, end);
            if (self.wait_for(SLICE, |permits| permits.granted.is_some())).is_none() {
                return false;
            }
            self.turns = self.turns.wrapping_add(1);
            if !(self.is_paced() && self.send(&Request::Call(self.turns, Call::Sync))) {
                return true;
            }
            self.sync = Sync::Asked;
        }
        let turn = self.turns;
        let verdict = self.wait_for(SLICE, |permits| permits.turn == turn);
        if verdict == Some(Verdict::Permitted) {
            self.sync = Sync::InTurn;
        }
        verdict.is_some()
    }

    /// The sync has ended, well or not.
    pub fn end_sync(&mut self) {
        let sync = std::mem::take(&mut self.sync);
        self.wait = None;
        if sync != Sync::None {
            self.send(&Request::CallEnded(0));
        }
        if sync != Sync::InTurn {
            self.send(&Request::Synced);
        }
    }
}
