//! What each stream may do next: how far it may go, and whether it needs a turn at the disk.

use std::time::Duration;

use super::{Action, Disk, PageCache, Stream, StreamId, TenantId, UNLIMITED, Windows};
use crate::KIB;

/// A tenant that was served this lately has only paused, and may make up for it.
const PAUSE: Duration = Duration::from_secs(1);
/// A writer's smallest grant. Less would spend more on messages than on writing.
const MIN_WRITE_GRANT_BYTES: u64 = 128 * KIB;
/// Each closed file with unwritten data keeps a descriptor open, so their number is bounded too.
const MAX_CLOSED_WRITERS: u64 = 256;
/// By default Linux writes back whatever has been dirty for 30 s, and looks every 5 s.
const KERNEL_WRITES_WITHIN: Duration = Duration::from_secs(35);

impl<F: PageCache + Clone> Disk<F> {
    /// Reconsiders one stream, after anything that may concern it.
    pub(super) fn pace(&mut self, now: Duration, id: StreamId) {
        match self.streams.get(&id).map(|stream| &stream.windows) {
            Some(Windows::Read(_)) => self.pace_reader(now, id),
            Some(Windows::Write(_)) => {
                self.plan_write_back(now, id);
                self.pace_writer(now, id);
            }
            None => {}
        }
    }

    fn pace_reader(&mut self, now: Duration, id: StreamId) {
        let (contended, sizes) = (self.is_contended(), self.read_sizes());
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        let Windows::Read(reader) = &mut stream.windows else {
            return;
        };
        if stream.closed_at.is_some() {
            return self.release(id);
        }
        if !contended {
            return self.grant(id, UNLIMITED);
        }
        let is_cached = |range| stream.file.is_cached(range);
        let wants_turn = !stream.in_queue && reader.plan(stream.call.clone(), sizes, is_cached);
        let ready = reader.ready();
        if wants_turn {
            self.enqueue(now, id);
        }
        self.grant(id, ready);
    }

    /// Queues a writer's next window if it is due, and lets go of a closed file that has none.
    fn plan_write_back(&mut self, now: Duration, id: StreamId) {
        let Some(stream) = self.streams.get(&id) else {
            return;
        };
        let Windows::Write(writer) = &stream.windows else {
            return;
        };
        let tenant = &self.tenants[stream.tenant.0];
        let closed = stream.closed_at.is_some();
        let crowded = !self.is_contended() && tenant.closed_writers > MAX_CLOSED_WRITERS;
        if !self.tuning.enforce || (closed && (writer.dirty_bytes() == 0 || crowded)) {
            return self.abandon(id);
        }
        let budget_bytes = self.dirty_budget_bytes(tenant);
        // A lone writer's data stays in memory while it can: it may be deleted young.
        let due = self.is_contended() || tenant.backlog.bytes() > budget_bytes / 2;
        let ripe = closed || writer.has_full_window(self.window_bytes());
        if due && ripe {
            self.enqueue(now, id);
        }
    }

    fn pace_writer(&mut self, now: Duration, id: StreamId) {
        let Some(stream) = self.streams.get(&id).filter(|it| it.closed_at.is_none()) else {
            return;
        };
        if !self.tuning.enforce {
            return self.grant(id, UNLIMITED);
        }
        let (tenant, position, granted) = (stream.tenant, stream.call.start, stream.granted);
        let slice = self.write_grant_bytes(tenant);
        let left = granted.map(|granted| granted.saturating_sub(position));
        if slice > 0 {
            if left.is_none_or(|left| left < slice / 2) {
                self.grant(id, position.saturating_add(slice).min(UNLIMITED - 1));
            }
        } else if left.is_none_or(|left| left == 0) {
            self.grant(id, granted.unwrap_or(position));
            self.tenants[tenant.0].held.insert(id);
            self.wake_writers(now, tenant);
        }
    }

    /// How far each of a tenant's writers may run ahead. Zero once it is over its budget.
    fn write_grant_bytes(&self, id: TenantId) -> u64 {
        let tenant = &self.tenants[id.0];
        let headroom = tenant.backlog.headroom(self.dirty_budget_bytes(tenant));
        if headroom == 0 || (self.is_contended() && tenant.closed_writers > MAX_CLOSED_WRITERS) {
            return 0;
        }
        // A grant cannot be taken back, so the first writer must not get what later ones will need.
        let largest = if self.is_contended() {
            self.window_bytes() * 2
        } else {
            u64::MAX
        };
        (headroom / tenant.open_writers.max(1))
            .min(largest)
            .max(MIN_WRITE_GRANT_BYTES)
    }

    /// Lets a tenant's held writers go if its backlog allows, or else sees that the backlog shrinks.
    pub(super) fn wake_writers(&mut self, now: Duration, tenant: TenantId) {
        if self.tenants[tenant.0].held.is_empty() {
            return;
        }
        if self.write_grant_bytes(tenant) > 0 || !self.tuning.enforce {
            for id in std::mem::take(&mut self.tenants[tenant.0].held) {
                self.pace_writer(now, id);
            }
        } else if self.tenants[tenant.0].write_backs == 0 {
            self.write_back_everything(now, tenant);
        }
    }

    /// The backlog may be spread over many files, none of which has a full window.
    fn write_back_everything(&mut self, now: Duration, tenant: TenantId) {
        let streams = self.tenants[tenant.0].streams.iter().copied();
        let is_dirty = |id: &StreamId| match &self.streams[id].windows {
            Windows::Write(writer) => writer.dirty_bytes() > 0,
            Windows::Read(_) => false,
        };
        for id in streams.filter(is_dirty).collect::<Vec<_>>() {
            self.enqueue(now, id);
        }
    }

    /// Catches what no event does: budgets that grew, and data that the kernel has written.
    pub(super) fn review_backlogs(&mut self, now: Duration) {
        self.forget_closed(now, |closed_at, stream| {
            !stream.in_queue && now > closed_at + KERNEL_WRITES_WITHIN
        });
        let holding = self
            .tenants
            .iter()
            .filter(|(_, tenant)| !tenant.held.is_empty());
        for tenant in holding
            .map(|(index, _)| crate::FlowId(index))
            .collect::<Vec<_>>()
        {
            self.wake_writers(now, tenant);
        }
    }

    pub(super) fn forget_closed(
        &mut self,
        now: Duration,
        chosen: impl Fn(Duration, &Stream<F>) -> bool,
    ) {
        let closed = self.streams.iter().filter_map(|(&id, stream)| {
            chosen(stream.closed_at?, stream).then_some((id, stream.tenant))
        });
        for (id, tenant) in closed.collect::<Vec<_>>() {
            self.abandon(id);
            self.wake_writers(now, tenant);
        }
    }

    /// Leaves a writer's dirty data to the kernel.
    fn abandon(&mut self, id: StreamId) {
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        if let Windows::Write(writer) = &mut stream.windows {
            let bytes = writer.abandon();
            self.tenants[stream.tenant.0].backlog.remove(bytes, bytes);
        }
        if stream.closed_at.is_some() {
            self.release(id);
        }
    }

    fn release(&mut self, id: StreamId) {
        let Some(stream) = self.streams.remove(&id) else {
            return;
        };
        let tenant = &mut self.tenants[stream.tenant.0];
        tenant.streams.remove(&id);
        if let Windows::Write(_) = stream.windows {
            tenant.closed_writers -= 1;
            tenant.write_backs -= u32::from(stream.in_queue);
        }
        self.actions.push_back(Action::Release(stream.file));
    }

    fn enqueue(&mut self, now: Duration, id: StreamId) {
        let Some(stream) = self.streams.get_mut(&id).filter(|it| !it.in_queue) else {
            return;
        };
        stream.in_queue = true;
        let tenant = &mut self.tenants[stream.tenant.0];
        if let Windows::Write(_) = stream.windows {
            tenant.write_backs += 1;
        }
        if !self.queue.is_backlogged(stream.tenant) {
            tenant.waiting_since = now;
        }
        if tenant
            .last_served
            .is_some_and(|served| now < served + PAUSE)
        {
            self.queue.resume(stream.tenant, id);
        } else {
            self.queue.push(stream.tenant, id);
        }
    }

    fn grant(&mut self, id: StreamId, until: u64) {
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        if stream.granted.replace(until) != Some(until) {
            self.actions.push_back(Action::Grant(id, until));
        }
    }
}
