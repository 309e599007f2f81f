//! One disk's scheduler: its tenants, their streams, and the windows at the device.
//!
//! This file holds the state and the inputs. `contention` decides whether to enforce, `pacing` what
//! each stream may do, `dispatch` whose window goes next, and `sizing` how large things are.

mod contention;
mod dispatch;
mod pacing;
mod sizing;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    ops::Range,
    time::Duration,
};

use slab::Slab;

use crate::{
    FairQueue, FlowId, Order, Policy, Tuning,
    capacity::Capacity,
    depth::DepthController,
    read_ahead::ReadAhead,
    write_behind::{Backlog, WriteBehind},
};

/// The grant that lets a stream run freely, with the kernel's own readahead.
pub const UNLIMITED: u64 = u64::MAX;

/// One tenant of a [`Disk`]. Using it after [`Disk::remove_tenant`] is a bug, and may panic.
pub type TenantId = FlowId;

/// One stream of a [`Disk`]. Ids are never reused, and calls about a finished stream do nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId(u64);

/// Which way bytes go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// From the disk.
    Read,
    /// To the disk.
    Write,
}

/// The one thing that the scheduler asks about a stream's file.
pub trait PageCache {
    /// Whether all of `range` is known to be in memory. Must not wait for the disk.
    fn is_cached(&self, range: Range<u64>) -> bool;
}

/// One window, to be read into the page cache or written back from it.
#[derive(Debug, PartialEq, Eq)]
pub struct Transfer {
    /// Whose file it is in.
    pub stream: StreamId,
    /// Who pays for it.
    pub tenant: TenantId,
    /// Which way.
    pub direction: Direction,
    /// Where in the file.
    pub range: Range<u64>,
    charged_bytes: u64,
    dispatched_at: Duration,
}

/// What the scheduler wants done.
#[derive(Debug, PartialEq, Eq)]
pub enum Action<F> {
    /// Tell a stream that it may go up to this offset. Replaces its previous grant.
    Grant(StreamId, u64),
    /// Do this on the file, wait for the device, and then call [`Disk::on_done`].
    Transfer(Transfer, F),
    /// The scheduler is finished with this file.
    Release(F),
}

#[derive(Debug)]
enum Windows {
    Read(ReadAhead),
    Write(WriteBehind),
}

#[derive(Debug)]
struct Stream<F> {
    file: F,
    tenant: TenantId,
    windows: Windows,
    /// The call that it is making or about to make.
    call: Range<u64>,
    granted: Option<u64>,
    in_queue: bool,
    closed_at: Option<Duration>,
}

#[derive(Debug, Default)]
struct Tenant {
    streams: BTreeSet<StreamId>,
    /// How much its last reader read, which is the best guess for its next.
    last_read_bytes: u64,
    open_writers: u64,
    /// Closed streams that still have unwritten data.
    closed_writers: u64,
    /// Writers that wait for the backlog to shrink.
    held: BTreeSet<StreamId>,
    /// Its writers' turns, queued or at the device.
    write_backs: u32,
    backlog: Backlog,
    in_flight: u32,
    last_active: Duration,
    last_served: Option<Duration>,
    waiting_since: Duration,
}

/// The scheduler of one physical disk. `F` stands for a stream's file.
///
/// After any input, call [`poll`](Self::poll) until it returns `None`.
#[derive(Debug)]
pub struct Disk<F> {
    tuning: Tuning,
    /// Each stream that wants a window, once. Tenants take turns by weight, and their streams in
    /// rotation. The window is chosen when the turn comes, so a stream that left costs nothing.
    queue: FairQueue<StreamId>,
    depth: DepthController,
    capacity: Capacity,
    /// Indexed like the queue's flows.
    tenants: Slab<Tenant>,
    streams: BTreeMap<StreamId, Stream<F>>,
    streams_opened: u64,
    open_readers: u64,
    active: BTreeSet<TenantId>,
    contended_since: Option<Duration>,
    in_flight: u32,
    overdue: VecDeque<TenantId>,
    turns_since_overdue: u32,
    actions: VecDeque<Action<F>>,
}

fn order_of(policy: Policy) -> Order {
    match policy {
        Policy::SfqD2 | Policy::SfqD => Order::StartTag,
        Policy::Fifo => Order::Arrival,
    }
}

impl<F: PageCache + Clone> Disk<F> {
    /// How often [`on_tick`](Self::on_tick) is due.
    pub const TICK: Duration = Duration::from_millis(250);

    /// A disk with no tenants.
    pub fn new(now: Duration, tuning: Tuning) -> Self {
        Self {
            queue: FairQueue::new(order_of(tuning.policy)),
            depth: DepthController::new(now, tuning.depth),
            capacity: Capacity::new(now),
            tuning,
            tenants: Slab::new(),
            streams: BTreeMap::new(),
            streams_opened: 0,
            open_readers: 0,
            active: BTreeSet::new(),
            contended_since: None,
            in_flight: 0,
            overdue: VecDeque::new(),
            turns_since_overdue: 0,
            actions: VecDeque::new(),
        }
    }

    /// Changes the parameters, under open streams.
    pub fn retune(&mut self, now: Duration, tuning: Tuning) {
        if tuning == self.tuning {
            return;
        }
        if (tuning.policy, tuning.depth) != (self.tuning.policy, self.tuning.depth) {
            self.depth = DepthController::new(now, tuning.depth);
        }
        self.queue.set_order(order_of(tuning.policy));
        self.tuning = tuning;
        self.review_contention(now);
        self.on_new_rules(now);
    }

    /// Adds a tenant. Only the ratios between weights matter.
    pub fn add_tenant(&mut self, weight: u32) -> TenantId {
        self.tenants.insert(Tenant::default());
        self.queue.add_flow(weight)
    }

    /// Changes a tenant's weight.
    pub fn set_weight(&mut self, tenant: TenantId, weight: u32) {
        self.queue.set_weight(tenant, weight);
    }

    /// Removes a tenant, unless it still has streams or work.
    pub fn remove_tenant(&mut self, tenant: TenantId) -> bool {
        let state = &self.tenants[tenant.0];
        let idle = state.streams.is_empty() && state.in_flight == 0;
        let removed = idle && !self.active.contains(&tenant) && self.queue.remove_flow(tenant);
        if removed {
            self.tenants.remove(tenant.0);
            self.overdue.retain(|&other| other != tenant);
        }
        removed
    }

    /// Opens a stream at the start of `range`. A reader stops at its end; a writer has none.
    pub fn open(
        &mut self,
        now: Duration,
        tenant: TenantId,
        direction: Direction,
        range: Range<u64>,
        file: F,
    ) -> StreamId {
        self.streams_opened += 1;
        let id = StreamId(self.streams_opened);
        let position = range.start;
        let windows = match direction {
            Direction::Read => {
                self.open_readers += 1;
                Windows::Read(ReadAhead::new(
                    range,
                    self.tenants[tenant.0].last_read_bytes,
                ))
            }
            Direction::Write => {
                self.tenants[tenant.0].open_writers += 1;
                Windows::Write(WriteBehind::new(position))
            }
        };
        let stream = Stream {
            file,
            tenant,
            windows,
            call: position..position.saturating_add(1),
            granted: None,
            in_queue: false,
            closed_at: None,
        };
        self.streams.insert(id, stream);
        self.tenants[tenant.0].streams.insert(id);
        self.mark_active(now, tenant);
        self.pace(now, id);
        id
    }

    /// A stream has read or written everything before `call`, which is what it does next.
    pub fn on_progress(&mut self, now: Duration, id: StreamId, call: Range<u64>) {
        let Some(stream) = self
            .streams
            .get_mut(&id)
            .filter(|it| it.closed_at.is_none())
        else {
            return;
        };
        let was_waiting = stream
            .granted
            .is_some_and(|granted| granted < stream.call.end);
        let position = call.start.max(stream.call.start);
        stream.call = position..call.end.max(position);
        let tenant = stream.tenant;
        match &mut stream.windows {
            Windows::Read(reader) => {
                let skipped = reader.skip_to(position);
                // A client gives up waiting before Hadoop's timeouts, and then reads by itself.
                if was_waiting && skipped > 0 {
                    self.charge_out_of_turn(tenant, skipped);
                }
            }
            Windows::Write(writer) => self.tenants[tenant.0]
                .backlog
                .add(writer.extend_to(position)),
        }
        self.mark_active(now, tenant);
        self.pace(now, id);
    }

    /// A stream has ended. What it left unwritten stays on its tenant's account.
    pub fn close(&mut self, now: Duration, id: StreamId) {
        let Some(stream) = self
            .streams
            .get_mut(&id)
            .filter(|it| it.closed_at.is_none())
        else {
            return;
        };
        stream.closed_at = Some(now);
        let tenant = &mut self.tenants[stream.tenant.0];
        tenant.held.remove(&id);
        match &stream.windows {
            Windows::Read(reader) => {
                self.open_readers -= 1;
                tenant.last_read_bytes = reader.bytes_read(stream.call.start);
            }
            Windows::Write(_) => {
                tenant.open_writers -= 1;
                tenant.closed_writers += 1;
            }
        }
        self.pace(now, id);
    }

    /// Drops the unwritten data of closed streams whose files are `deleted`.
    pub fn discard_deleted(&mut self, now: Duration, deleted: impl Fn(&F) -> bool) {
        self.forget_closed(now, |_, stream| deleted(&stream.file));
    }

    /// Lets time pass. Call it about once a [`TICK`](Self::TICK).
    pub fn on_tick(&mut self, now: Duration) {
        self.depth.on_tick(now, &self.tuning);
        self.capacity.on_tick(now);
        self.expire_activity(now);
        self.find_overdue(now);
        self.review_backlogs(now);
    }

    /// The next thing to do, if any.
    pub fn poll(&mut self, now: Duration) -> Option<Action<F>> {
        if self.actions.is_empty() {
            self.dispatch(now);
        }
        self.actions.pop_front()
    }

    /// A stream's file, until it is released.
    pub fn file(&self, id: StreamId) -> Option<&F> {
        Some(&self.streams.get(&id)?.file)
    }

    /// Whether tenants compete for the disk, so that their I/O takes turns.
    pub fn is_contended(&self) -> bool {
        self.contended_since.is_some()
    }

    /// How many windows may be at the device at once.
    pub fn depth(&self) -> u32 {
        self.depth.depth()
    }

    /// The mean time that a window took in the last busy second.
    pub fn latency(&self) -> Duration {
        self.depth.latency()
    }

    /// How much a tenant has written that may not have reached the disk.
    pub fn backlog_bytes(&self, tenant: TenantId) -> u64 {
        self.tenants[tenant.0].backlog.bytes()
    }
}
