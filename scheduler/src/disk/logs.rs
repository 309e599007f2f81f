//! Logs: writers, such as a database's, whose small writes are each waited for.
//!
//! A log is not held for the backlog of its tenant's other writers. Any writer can pass for one, so
//! the favour is bounded, lasts only while the log is slow, and costs the same as other writing.

use std::time::Duration;

use super::{Direction, Disk, PageCache, StreamId, Windows};

impl<F: PageCache + Clone> Disk<F> {
    /// Marks a writer as a log. It goes on while its tenant's other writers are held, and its syncs
    /// go before their requests.
    pub fn mark_log(&mut self, now: Duration, id: StreamId) {
        let writer = self.open_stream(id);
        if let Some(stream) = writer.filter(|it| it.direction() == Direction::Write) {
            let tenant = stream.tenant;
            self.tenants[tenant.0].logs.insert(id);
            self.tenants[tenant.0].held.remove(&id);
            self.pace(now, id);
        }
    }

    /// How far past its tenant's budget a writer may take the backlog. Logs share half a budget.
    pub(super) fn log_allowance_bytes(&self, id: StreamId) -> u64 {
        match self.log_fill(id) {
            Some(fill) if fill < 1.0 => self.dirty_budget_bytes(self.streams[&id].tenant) / 2,
            _ => 0,
        }
    }

    /// A log is written back before it has a full window, if it would otherwise lose its favour.
    pub(super) fn is_log_due(&self, id: StreamId) -> bool {
        self.log_fill(id).is_some_and(|fill| fill >= 0.5)
    }

    /// How much of its part of the allowance a log has used.
    fn log_fill(&self, id: StreamId) -> Option<f64> {
        let stream = self.streams.get(&id)?;
        let logs = &self.tenants[stream.tenant.0].logs;
        let Windows::Write(writer) = &stream.windows else {
            return None;
        };
        logs.contains(&id).then(|| {
            let part_bytes = self.dirty_budget_bytes(stream.tenant) / 2 / logs.len() as u64;
            writer.dirty_bytes() as f64 / part_bytes.max(1) as f64
        })
    }
}
