//! What the disk's streams add to their blocks' heat.

use std::time::Duration;

use ibis_scheduler::{StreamId, migration::Census};

use super::Ledger;

impl Ledger {
    pub(super) fn warm(&mut self, now: Duration, id: StreamId, seeks: u64, bytes: u64) {
        let Some(block) = self.streams.get(&id).and_then(|it| it.block) else {
            return;
        };
        if seeks > 0 {
            let seconds = self.scheduler.seek().as_secs_f64() * seeks as f64;
            let seek_bytes = seconds * self.scheduler.bytes_per_s() as f64;
            self.heat.on_seek(now, block, seek_bytes as u64);
        }
        if bytes > 0 {
            self.heat.on_read(now, block, bytes);
        }
    }

    pub fn census(&self, now: Duration, most_blocks: usize) -> Option<Census> {
        self.heat.census(now, most_blocks)
    }
}
