//! Whose window goes to the device next, and what it costs.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use super::{Action, Direction, Disk, PageCache, Stream, StreamId, TenantId, Transfer, Windows};
use crate::KIB;

/// However small, a request costs the device about as much as this.
const MIN_COST_BYTES: u64 = 64 * KIB;
/// The minimum rate: a tenant that has waited this long gets a small window, whatever its weight.
const OVERDUE_AFTER: Duration = Duration::from_secs(2);
const OVERDUE_WINDOW_BYTES: u64 = 256 * KIB;
/// Ordinary turns between two overdue ones, so that a crowd of light tenants cannot take the disk.
const TURNS_BETWEEN_OVERDUE: u32 = 4;
/// Contention that lasts longer than this is no passing touch, such as a job writing its history.
const LASTING_CONTENTION: Duration = Duration::from_secs(3);

fn cost_of(bytes: u64) -> u64 {
    if bytes == 0 {
        0
    } else {
        bytes.max(MIN_COST_BYTES)
    }
}

/// The largest windows that a turn may move, in bytes.
#[derive(Clone, Copy)]
struct Turn {
    /// `None` while readers run freely.
    read: Option<u64>,
    write: u64,
}

impl Turn {
    /// The window that a stream takes, which is empty if it needs none any more.
    fn window<F>(self, streams: &BTreeMap<StreamId, Stream<F>>, id: StreamId) -> Range<u64> {
        match (streams.get(&id).map(|stream| &stream.windows), self.read) {
            (Some(Windows::Read(reader)), Some(bytes)) => reader.next_window(bytes),
            (Some(Windows::Write(writer)), _) => writer.next_window(self.write),
            _ => 0..0,
        }
    }
}

impl<F: PageCache + Clone> Disk<F> {
    /// A window has finished, well or not. `device_bytes` of it came from or went to the device.
    pub fn on_done(&mut self, now: Duration, transfer: Transfer, device_bytes: u64) {
        let tenant = transfer.tenant;
        let bytes = transfer.range.end - transfer.range.start;
        self.in_flight -= 1;
        self.tenants[tenant.0].in_flight -= 1;
        self.tenants[tenant.0].write_backs -= u32::from(transfer.direction == Direction::Write);
        self.capacity
            .on_done(now, device_bytes, self.in_flight == 0);
        if device_bytes > 0 {
            self.depth.on_done(
                transfer.direction,
                now.saturating_sub(transfer.dispatched_at),
            );
        }
        let refund = match transfer.direction {
            Direction::Read => {
                let windows = self
                    .streams
                    .get_mut(&transfer.stream)
                    .map(|it| &mut it.windows);
                if let Some(Windows::Read(reader)) = windows {
                    let reach = self.tuning.kernel_reach_bytes;
                    reader.on_done(transfer.range.end, device_bytes > 0, reach);
                }
                transfer.charged_bytes.saturating_sub(cost_of(device_bytes))
            }
            // The kernel got there first. That is free only for what was written while alone:
            // otherwise the kernel's flusher would be a way round the queue.
            Direction::Write if device_bytes == 0 => {
                let repaid = self.tenants[tenant.0].backlog.remove(bytes, bytes);
                repaid.min(transfer.charged_bytes)
            }
            Direction::Write => {
                let repay_bytes = self.repayment(now, tenant, bytes);
                self.tenants[tenant.0].backlog.remove(bytes, repay_bytes);
                0
            }
        };
        self.queue.refund(tenant, refund);
        self.wake_writers(now, tenant);
        self.pace(now, transfer.stream);
    }

    /// How much of a written window goes to the tenant's debt, and not to its writers: half when
    /// the disk time was spare, and otherwise so little that they still see their share.
    fn repayment(&self, now: Duration, tenant: TenantId, bytes: u64) -> u64 {
        let lasting = self
            .contended_since
            .is_some_and(|since| now > since + LASTING_CONTENTION);
        let spare = !self.queue.has_rival(tenant);
        if spare && (lasting || self.tuning.rivals_expected) {
            bytes / 2
        } else {
            bytes / 128
        }
    }

    pub(super) fn find_overdue(&mut self, now: Duration) {
        if !self.overdue.is_empty() {
            return;
        }
        let overdue = self.tenants.iter().filter_map(|(index, tenant)| {
            let id = crate::FlowId(index);
            let late = now >= tenant.waiting_since + OVERDUE_AFTER;
            (late && self.queue.is_backlogged(id)).then_some(id)
        });
        self.overdue.extend(overdue);
    }

    /// Charges for service outside the order, unless the tenant is well ahead already: a tenant
    /// that lives on the minimum rate must not run up a debt that outlasts its heavy rival.
    pub(super) fn charge_out_of_turn(&mut self, tenant: TenantId, bytes: u64) -> u64 {
        let window_bytes = self.window_bytes();
        if self.queue.is_ahead_by(tenant, 2 * window_bytes) {
            return 0;
        }
        let cost = cost_of(bytes.min(window_bytes));
        self.queue.charge(tenant, cost);
        cost
    }

    /// Fills free slots until there is an action to report, or nothing is queued.
    pub(super) fn dispatch(&mut self, now: Duration) {
        while self.actions.is_empty() && !self.queue.is_empty() {
            if self.in_flight >= self.depth() {
                return self.depth.on_full();
            }
            if let Some((id, window, charged_bytes)) = self.overdue_turn().or_else(|| self.turn()) {
                self.start(now, id, window, charged_bytes);
            }
        }
    }

    fn turn_of(&self, at_most_bytes: u64) -> Turn {
        Turn {
            read: self
                .is_contended()
                .then(|| self.read_sizes().window.min(at_most_bytes)),
            write: self.window_bytes().min(at_most_bytes),
        }
    }

    fn turn(&mut self) -> Option<(StreamId, Range<u64>, u64)> {
        let turn = self.turn_of(u64::MAX);
        let mut window = 0..0;
        let (_, id) = self.queue.pop(|&id| {
            window = turn.window(&self.streams, id);
            cost_of(window.end - window.start)
        })?;
        self.turns_since_overdue = self.turns_since_overdue.saturating_add(1);
        let cost = cost_of(window.end - window.start);
        Some((id, window, cost))
    }

    fn overdue_turn(&mut self) -> Option<(StreamId, Range<u64>, u64)> {
        if self.turns_since_overdue < TURNS_BETWEEN_OVERDUE {
            return None;
        }
        let &tenant = self.overdue.front()?;
        let Some(id) = self.queue.pop_out_of_turn(tenant) else {
            self.overdue.pop_front();
            return None;
        };
        let window = self.turn_of(OVERDUE_WINDOW_BYTES).window(&self.streams, id);
        if !window.is_empty() {
            self.overdue.pop_front();
            self.turns_since_overdue = 0;
        }
        let cost = self.charge_out_of_turn(tenant, window.end - window.start);
        Some((id, window, cost))
    }

    fn start(&mut self, now: Duration, id: StreamId, range: Range<u64>, charged_bytes: u64) {
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        stream.in_queue = false;
        if !range.is_empty() {
            let direction = match &mut stream.windows {
                Windows::Read(reader) => {
                    reader.on_dispatched(range.end);
                    Direction::Read
                }
                Windows::Write(writer) => {
                    writer.on_dispatched(range.end);
                    Direction::Write
                }
            };
            let tenant = &mut self.tenants[stream.tenant.0];
            tenant.in_flight += 1;
            tenant.last_served = Some(now);
            tenant.waiting_since = now;
            self.in_flight += 1;
            self.capacity.on_busy(now);
            let transfer = Transfer {
                stream: id,
                tenant: stream.tenant,
                direction,
                range,
                charged_bytes,
                dispatched_at: now,
            };
            self.actions
                .push_back(Action::Transfer(transfer, stream.file.clone()));
        } else if let Windows::Write(_) = stream.windows {
            self.tenants[stream.tenant.0].write_backs -= 1;
        }
        self.pace(now, id);
    }
}
