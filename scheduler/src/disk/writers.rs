//! How far each writer may go, and when its data is written back.

use std::{
    ops::Bound::{Excluded, Unbounded},
    time::Duration,
};

use super::{Disk, PageCache, Stream, StreamId, TenantId, UNLIMITED, Windows};
use crate::{FlowId, KIB};

/// A writer's smallest grant. Less would spend more on messages than on writing.
const MIN_GRANT_BYTES: u64 = 128 * KIB;
/// Each closed file with unwritten data keeps a descriptor open, so their number is bounded too.
const MAX_CLOSED_WRITERS: u64 = 256;
/// By default Linux writes back whatever has been dirty for 30 s, and looks every 5 s.
const KERNEL_WRITES_WITHIN: Duration = Duration::from_secs(35);

impl<F: PageCache + Clone> Disk<F> {
    /// Drops the unwritten data of closed streams whose files are `deleted`.
    pub fn discard_deleted(&mut self, now: Duration, deleted: impl Fn(&F) -> bool) {
        self.forget_closed(now, |_, stream| deleted(&stream.file));
    }

    /// A writer has forced its data to the device without a turn.
    pub fn on_synced(&mut self, now: Duration, id: StreamId) {
        if let Some(tenant) = self.open_stream(id).map(|stream| stream.tenant) {
            self.abandon(id);
            self.wake_writers(now, tenant);
        }
    }

    pub(super) fn follow_budget(&mut self, tenant: TenantId) {
        let budget_bytes = self.dirty_budget_bytes(tenant);
        self.tenants[tenant.0].backlog.follow_budget(budget_bytes);
    }

    pub(super) fn on_dirtied(
        &mut self,
        now: Duration,
        id: StreamId,
        bytes: u64,
        backlog_bytes: u64,
    ) {
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        let prepaid = bytes.min(stream.reserved_bytes);
        stream.reserved_bytes -= prepaid;
        let tenant = stream.tenant;
        let governed = self.governs(tenant);
        let tenant = &mut self.tenants[tenant.0];
        tenant.backlog.add(backlog_bytes);
        tenant.service.add(backlog_bytes);
        if let Some(limit) = tenant.limit.as_mut().filter(|_| governed) {
            limit.count(now, bytes - prepaid);
        }
    }

    /// A limit holds a writer at its calls, not at write-back, so that no backlog outruns it. A grant
    /// counts as it is given, or all of a tenant's writers would go at once on the same allowance.
    pub(super) fn reserve(&mut self, now: Duration, id: StreamId, bytes: u64) {
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        if let Some(limit) = &mut self.tenants[stream.tenant.0].limit {
            limit.uncount(std::mem::replace(&mut stream.reserved_bytes, bytes));
            limit.count(now, bytes);
        }
    }

    /// Queues a writer's next window if it is due, and lets go of a closed file that has none.
    pub(super) fn plan_write_back(&mut self, now: Duration, id: StreamId) {
        let Some(stream) = self.streams.get(&id) else {
            return;
        };
        let Windows::Write(writer) = &stream.windows else {
            return;
        };
        let tenant = &self.tenants[stream.tenant.0];
        let closed = stream.closed_at.is_some();
        let crowded = !self.is_contended() && tenant.closed_writers > MAX_CLOSED_WRITERS;
        if !self.governs(stream.tenant) || (closed && (writer.dirty_bytes() == 0 || crowded)) {
            return self.abandon(id);
        }
        // An unopposed writer's data stays in memory while it can: it may be deleted young.
        let due = self.is_contended()
            || tenant.backlog.bytes() > self.dirty_budget_bytes(stream.tenant) / 2;
        let has_window = writer.has_full_window(self.write_window_bytes(stream.tenant));
        if due && (closed || has_window || self.is_log_due(id)) {
            self.request_window(now, id);
        }
    }

    pub(super) fn pace_writer(&mut self, now: Duration, id: StreamId) {
        let Some(stream) = self.open_stream(id) else {
            return;
        };
        let (tenant, granted) = (stream.tenant, stream.granted);
        let position = stream.call.start.saturating_add(stream.scattered_bytes);
        // What is left of a grant could be a great many seeks.
        let revocable = stream.scattered_bytes > 0;
        if !self.governs(tenant) {
            return self.grant(id, UNLIMITED);
        }
        self.follow_budget(tenant);
        let slice = self.grant_bytes(now, tenant, self.log_allowance_bytes(id));
        let left = granted.map(|granted| granted.saturating_sub(position));
        if slice > 0 {
            if left.is_none_or(|left| left < slice / 2) {
                self.reserve(now, id, slice);
                self.grant(id, position.saturating_add(slice).min(UNLIMITED - 1));
            }
        } else if revocable || left.is_none_or(|left| left == 0) {
            self.grant(id, granted.unwrap_or(position).min(position));
            self.tenants[tenant.0].held.insert(id);
            self.wake_writers(now, tenant);
        }
    }

    /// How much more a tenant's backlog allows a writer that may go `beyond_bytes` past the budget.
    fn headroom_bytes(&self, id: TenantId, beyond_bytes: u64) -> u64 {
        let tenant = &self.tenants[id.0];
        let most_closed = MAX_CLOSED_WRITERS * if beyond_bytes > 0 { 2 } else { 1 };
        if self.is_contended() && tenant.closed_writers > most_closed {
            0
        } else {
            let allowed_bytes = self.dirty_budget_bytes(id).saturating_add(beyond_bytes);
            tenant.backlog.headroom(allowed_bytes)
        }
    }

    /// How far each of a tenant's writers may run ahead. Zero when they have to wait.
    fn grant_bytes(&self, now: Duration, tenant: TenantId, beyond_bytes: u64) -> u64 {
        let headroom = self.headroom_bytes(tenant, beyond_bytes);
        if headroom == 0 || self.limit(tenant).is_some_and(|limit| limit.due() > now) {
            return 0;
        }
        let writers = self.tenants[tenant.0].open_writers.max(1);
        // A writer may stall with its grant unspent, so the first must not get what later ones need.
        let largest = if self.is_contended() {
            self.window_bytes() * 2
        } else {
            u64::MAX
        };
        let limited = self.limited_step_bytes(tenant);
        (headroom / writers)
            .min(largest)
            .max(MIN_GRANT_BYTES)
            .min(limited.unwrap_or(u64::MAX))
    }

    /// Lets a tenant's held writers go if they may, or else sees that they will.
    pub(super) fn wake_writers(&mut self, now: Duration, tenant: TenantId) {
        if self.tenants[tenant.0].held.is_empty() {
            return;
        }
        self.follow_budget(tenant);
        while let Some(id) = self.next_to_wake(now, tenant) {
            let state = &mut self.tenants[tenant.0];
            state.held.remove(&id);
            state.last_woken = Some(id);
            self.pace_writer(now, id);
        }
        if self.tenants[tenant.0].held.is_empty() {
            return;
        }
        if self.limit(tenant).is_some_and(|limit| limit.due() > now) {
            self.wake_at_limit(tenant);
        }
        if self.headroom_bytes(tenant, 0) == 0 && self.tenants[tenant.0].write_backs == 0 {
            self.write_back_everything(now, tenant);
        }
    }

    /// In rotation, since a limit lets only one go at a time.
    fn next_to_wake(&self, now: Duration, tenant: TenantId) -> Option<StreamId> {
        let state = &self.tenants[tenant.0];
        let all_may_go = self.grant_bytes(now, tenant, 0) > 0 || !self.governs(tenant);
        let writers = if all_may_go { &state.held } else { &state.logs };
        let after_last = state.last_woken.map_or(Unbounded, Excluded);
        let rotation = writers.range((after_last, Unbounded)).chain(writers);
        rotation.copied().find(|&id| {
            let as_log = || self.grant_bytes(now, tenant, self.log_allowance_bytes(id)) > 0;
            state.held.contains(&id) && (all_may_go || as_log())
        })
    }

    /// The backlog may be spread over many files, none of which has a full window.
    fn write_back_everything(&mut self, now: Duration, tenant: TenantId) {
        let streams = self.tenants[tenant.0].streams.iter().copied();
        let is_dirty = |id: &StreamId| match &self.streams[id].windows {
            Windows::Write(writer) => writer.dirty_bytes() > 0,
            Windows::Read(_) => false,
        };
        for id in streams.filter(is_dirty).collect::<Vec<_>>() {
            self.request_window(now, id);
        }
    }

    /// Catches what no event does: budgets that grew, and data that the kernel has written.
    pub(super) fn review_backlogs(&mut self, now: Duration) {
        self.forget_closed(now, |closed_at, stream| {
            !stream.window_queued && now > closed_at + KERNEL_WRITES_WITHIN
        });
        let holding = self
            .tenants
            .iter()
            .filter(|(_, tenant)| !tenant.held.is_empty());
        for tenant in holding.map(|(index, _)| FlowId(index)).collect::<Vec<_>>() {
            self.wake_writers(now, tenant);
        }
    }

    fn forget_closed(&mut self, now: Duration, chosen: impl Fn(Duration, &Stream<F>) -> bool) {
        let lingering = self
            .tenants
            .iter()
            .filter(|(_, tenant)| tenant.closed_writers > 0);
        let closed = lingering
            .flat_map(|(_, tenant)| &tenant.streams)
            .filter_map(|id| {
                let stream = &self.streams[id];
                chosen(stream.closed_at?, stream).then_some((*id, stream.tenant))
            });
        for (id, tenant) in closed.collect::<Vec<_>>() {
            self.abandon(id);
            self.wake_writers(now, tenant);
        }
    }

    /// Leaves a writer's dirty data to the kernel.
    pub(super) fn abandon(&mut self, id: StreamId) {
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
}
