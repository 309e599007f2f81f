//! One disk's scheduler: its tenants, their streams, and the requests at the device.
//!
//! This file holds the state and the tenants, and `streams` the life of a stream. A request passes
//! through the others in turn: `readers`, `writers` or `leases` find that a stream needs one,
//! `admission` queues it, `dispatch` picks it, and `flight` sends it and settles its cost.
//! `logs` has the favours for one kind of writer, and `ordered` lets an ordering policy choose.
//! `contention` decides whether to enforce at all, and `sizing` how large things are. `service`
//! counts what each tenant has received, `head` follows the device, and `kernel_readahead` makes
//! room for what the kernel reads by itself.

mod admission;
mod contention;
mod dispatch;
mod flight;
mod head;
mod kernel_readahead;
mod leases;
mod logs;
mod ordered;
mod readers;
mod service;
mod sizing;
mod streams;
mod writers;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    ops::Range,
    time::Duration,
};

use slab::Slab;

use self::{
    admission::Request, dispatch::Run, head::Trail, kernel_readahead::KernelReadahead,
    leases::Lease, ordered::Orders, service::Service, sizing::Scale,
};
pub use self::{flight::Transfer, leases::Call};
use crate::{
    FairQueue, FlowId, Order, Policy, Terms, Tuning,
    capacity::Capacity,
    depth::DepthController,
    rate::Rate,
    read_ahead::ReadAhead,
    seek::Seek,
    write_behind::{Backlog, WriteBehind},
};

/// The grant that lets a stream run freely, with the kernel's own readahead.
pub const UNLIMITED: u64 = u64::MAX;

/// With a step and the look-ahead on top, a tenant passes its limit by half a second's worth at most.
const LIMIT_BURST: Duration = Duration::from_millis(200);
/// A minimum rate is made up for after waiting behind other tenants' runs.
const FLOOR_BURST: Duration = Duration::from_secs(1);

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

/// What the scheduler asks about a stream's file.
pub trait PageCache {
    /// Whether all of `range` is known to be in memory. Must not wait for the disk.
    fn is_cached(&self, range: Range<u64>) -> bool;

    /// The same for all streams of one file, such as its device and inode. Without it, their
    /// requests are not merged or sorted.
    fn identity(&self) -> Option<(u64, u64)> {
        None
    }
}

/// What the scheduler wants done.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action<F> {
    /// Tell a stream that it may go up to this offset. Replaces its previous grant. A writer's
    /// scattered bytes count as if they had moved it along.
    Grant(StreamId, u64),
    /// Do this on the file, wait for the device, and then call [`Disk::on_done`].
    Transfer(Transfer, F),
    /// Tell a stream to make the call that it asked for, and then call [`Disk::end_call`].
    Lease(StreamId),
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
    /// The sequential call that it is making or about to make.
    call: Range<u64>,
    scattered_bytes: u64,
    /// What it may write that has been counted against its tenant's limit already.
    reserved_bytes: u64,
    granted: Option<u64>,
    window_queued: bool,
    /// Where its last window ended.
    window_end: Option<u64>,
    lease: Lease,
    closed_at: Option<Duration>,
}

impl<F> Stream<F> {
    fn direction(&self) -> Direction {
        match self.windows {
            Windows::Read(_) => Direction::Read,
            Windows::Write(_) => Direction::Write,
        }
    }
}

#[derive(Debug, Default)]
struct Tenant {
    terms: Terms,
    limit: Option<Rate>,
    floor: Option<Rate>,
    streams: BTreeSet<StreamId>,
    /// How much its last reader read, which is the best guess for its next.
    last_read_bytes: u64,
    open_writers: u64,
    /// Closed streams that still have unwritten data.
    closed_writers: u64,
    /// Writers that wait for the backlog to shrink, or for the limit.
    held: BTreeSet<StreamId>,
    last_woken: Option<StreamId>,
    /// Its open writers whose small writes are each waited for.
    logs: BTreeSet<StreamId>,
    backlog: Backlog,
    service: Service,
    /// Requests that wait for the limit.
    parked: VecDeque<Request>,
    /// Its requests under the limit that are queued.
    limited_queued: u32,
    /// Its writers' windows, queued or at the device.
    write_backs: u32,
    /// Its requests, parked, queued or at the device.
    requests: u32,
    last_active: Duration,
    last_served: Option<Duration>,
    waiting_since: Duration,
    /// A large call cannot be cut down to an overdue turn's size, so it stands for several.
    overdue_not_before: Duration,
}

impl Tenant {
    fn open_readers(&self) -> u64 {
        self.streams.len() as u64 - self.open_writers - self.closed_writers
    }
}

/// The scheduler of one physical disk. `F` stands for a stream's file.
///
/// After any input, and at [`deadline`](Self::deadline), call [`poll`](Self::poll) until it returns
/// `None`.
#[derive(Debug)]
pub struct Disk<F> {
    tuning: Tuning,
    depth: DepthController,
    capacity: Capacity,
    seek: Seek,
    scale: Scale,

    /// Indexed like the queue's flows.
    tenants: Slab<Tenant>,
    streams: BTreeMap<StreamId, Stream<F>>,
    streams_opened: u64,
    open_readers: u64,

    active: BTreeSet<TenantId>,
    active_weight: u64,
    /// The tightest among the active tenants.
    latency_target: Option<Duration>,
    /// When the disk was last seen to be short of time, unless that was long ago.
    pressed_at: Option<Duration>,
    contended_since: Option<Duration>,

    /// Tenants take turns by weight, and a tenant's streams in rotation.
    queue: FairQueue<Request>,
    orders: Orders,
    small_queued: u32,
    urgent: VecDeque<Request>,
    overdue: VecDeque<TenantId>,
    turns_since_overdue: u32,
    with_floors: BTreeSet<TenantId>,
    /// When tenants that are at their limits may go on.
    limit_timers: BTreeSet<(Duration, TenantId)>,
    run: Option<Run>,
    /// A tenant whose backlog the kernel has emptied, and until when its writers may refill it.
    refill: Option<(TenantId, Duration)>,
    kernel_readahead: KernelReadahead,

    slots_in_use: u32,
    leased: BTreeSet<StreamId>,
    /// Where the last request sent will leave the disk's arm.
    arm: Option<(StreamId, u64)>,
    trail: Trail,
    last_done: Duration,
    writes_in_flight: u32,
    last_write_done: Duration,
    /// What the device read in this tick, if we have been told.
    device_read_bytes: Option<u64>,
    /// What it has read lately that no free reader has got to yet.
    read_early_bytes: u64,
    actions: VecDeque<Action<F>>,
}

fn order_of(policy: Policy) -> Order {
    match policy {
        Policy::SfqD2 | Policy::SfqD => Order::StartTag,
        Policy::Fifo | Policy::Ordered(_) => Order::Arrival,
    }
}

impl<F: PageCache + Clone> Disk<F> {
    /// How often [`on_tick`](Self::on_tick) is due.
    pub const TICK: Duration = Duration::from_millis(250);

    /// A disk with no tenants. Until [`on_utilization`](Self::on_utilization) says otherwise, it is
    /// taken to be short of time.
    pub fn new(now: Duration, tuning: Tuning) -> Self {
        let capacity = Capacity::new(now, tuning.prior.map(|prior| prior.bytes_per_s));
        let seek = Seek::new(tuning.prior.map(|prior| prior.seek), tuning.rotational);
        let scale = Scale::new(&capacity, &seek);
        let mut disk = Self {
            depth: DepthController::new(
                now,
                &tuning,
                tuning.window_bytes.unwrap_or(scale.window_bytes),
            ),
            capacity,
            seek,
            scale,
            tenants: Slab::new(),
            streams: BTreeMap::new(),
            streams_opened: 0,
            open_readers: 0,
            active: BTreeSet::new(),
            active_weight: 0,
            latency_target: None,
            pressed_at: Some(now),
            contended_since: None,
            queue: FairQueue::new(order_of(tuning.policy)),
            orders: Orders::default(),
            small_queued: 0,
            urgent: VecDeque::new(),
            overdue: VecDeque::new(),
            turns_since_overdue: 0,
            with_floors: BTreeSet::new(),
            limit_timers: BTreeSet::new(),
            run: None,
            refill: None,
            kernel_readahead: KernelReadahead::default(),
            slots_in_use: 0,
            leased: BTreeSet::new(),
            arm: None,
            trail: Trail::default(),
            last_done: now,
            writes_in_flight: 0,
            last_write_done: now,
            device_read_bytes: None,
            read_early_bytes: 0,
            actions: VecDeque::new(),
            tuning,
        };
        disk.order_anew(now);
        disk
    }

    /// Changes the parameters, under open streams. A new prior is ignored: learning has begun.
    pub fn retune(&mut self, now: Duration, tuning: Tuning) {
        let tuning = Tuning {
            prior: self.tuning.prior,
            ..tuning
        };
        if tuning == self.tuning {
            return;
        }
        if (tuning.policy, tuning.depth) != (self.tuning.policy, self.tuning.depth) {
            self.depth = DepthController::new(now, &tuning, self.window_bytes());
        }
        self.queue.set_order(order_of(tuning.policy));
        let old = std::mem::replace(&mut self.tuning, tuning);
        if (old.policy, old.share_order) != (self.tuning.policy, self.tuning.share_order) {
            self.order_anew(now);
        }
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

    /// Changes a tenant's limit, minimum rate and latency target.
    pub fn set_terms(&mut self, now: Duration, id: TenantId, terms: Terms) {
        let terms = match terms.exempt {
            true => Terms {
                exempt: true,
                ..Terms::default()
            },
            false => terms,
        };
        let tenant = &mut self.tenants[id.0];
        let old = std::mem::replace(&mut tenant.terms, terms);
        // What a tenant owes or is owed carries over to its new rates.
        let rate = |old: Option<Rate>, new: Option<u64>, burst| {
            Some(Rate::new(old.map_or(now, |old| old.due()), new?, burst))
        };
        tenant.limit = rate(tenant.limit, terms.limit_bytes_per_s, LIMIT_BURST);
        tenant.floor = rate(tenant.floor, terms.floor_bytes_per_s, FLOOR_BURST);
        match tenant.floor {
            Some(_) => self.with_floors.insert(id),
            None => self.with_floors.remove(&id),
        };
        let rules = |terms: Terms| (terms.limit_bytes_per_s.is_some(), terms.exempt);
        if rules(old) != rules(terms) {
            self.on_new_rules_for(now, id);
        }
    }

    /// Removes a tenant, unless it still has streams or work.
    pub fn remove_tenant(&mut self, tenant: TenantId) -> bool {
        let state = &self.tenants[tenant.0];
        let idle = state.streams.is_empty() && state.requests == 0;
        let removed = idle && !self.active.contains(&tenant) && self.queue.remove_flow(tenant);
        if removed {
            self.tenants.remove(tenant.0);
            self.overdue.retain(|&other| other != tenant);
            self.limit_timers.retain(|&(_, other)| other != tenant);
            self.with_floors.remove(&tenant);
            self.orders.forget(tenant);
            self.kernel_readahead.forget(tenant);
            self.run.take_if(|run| run.tenant == tenant);
            self.refill.take_if(|(other, _)| *other == tenant);
        }
        removed
    }

    /// Lets time pass. Call it about once a [`TICK`](Self::TICK).
    pub fn on_tick(&mut self, now: Duration) {
        self.depth.on_tick(now, &self.tuning);
        self.capacity.on_tick(now);
        self.seek.on_tick();
        self.scale.review(&self.capacity, &self.seek);
        self.expire_leases(now);
        self.count_free_reads();
        self.expire_activity(now);
        self.find_overdue(now);
        self.review_backlogs(now);
        if self.orders_whole_disk() {
            self.queue.line_up_anew();
        }
    }

    /// The next thing to do, if any.
    pub fn poll(&mut self, now: Duration) -> Option<Action<F>> {
        if self.actions.is_empty() {
            self.run_limit_timers(now);
            self.dispatch(now);
        }
        self.actions.pop_front()
    }

    /// When [`poll`](Self::poll) will have something to do although nothing has happened.
    pub fn deadline(&self) -> Option<Duration> {
        let limit = self.limit_timers.first().map(|&(due, _)| due);
        limit
            .into_iter()
            .chain(self.run.as_ref().and_then(|run| run.waits_until))
            .chain(self.orders.waits_until)
            .chain(self.refill.map(|(_, until)| until))
            .chain(self.kernel_readahead.next_end())
            .min()
    }

    /// Whether tenants compete for the disk, so that their I/O takes turns.
    pub fn is_contended(&self) -> bool {
        self.contended_since.is_some()
    }

    /// Whether no stream is kept and no slot is taken, as must be so some time after the last close.
    pub fn is_at_rest(&self) -> bool {
        let counts = [self.slots_in_use, self.small_queued, self.writes_in_flight];
        counts == [0; 3] && self.open_readers == 0 && self.streams.is_empty()
    }

    /// Whether a tenant's I/O takes turns, for contention or for its limit.
    pub fn is_paced(&self, tenant: TenantId) -> bool {
        self.governs(tenant) && (self.is_contended() || self.limit(tenant).is_some())
    }

    /// Whether a limit holds a tenant back.
    pub fn is_capped(&self, tenant: TenantId) -> bool {
        self.limit(tenant).is_some()
    }

    /// How many requests a tenant has waiting or at the device. Those of a stream that has closed
    /// stay until their turn.
    pub fn requests(&self, tenant: TenantId) -> u32 {
        self.tenants[tenant.0].requests
    }

    /// Whether a tenant may be made to wait at all.
    fn governs(&self, tenant: TenantId) -> bool {
        self.tuning.enforce && !self.tenants[tenant.0].terms.exempt
    }

    /// Whether a tenant has used the disk lately.
    pub fn is_active(&self, tenant: TenantId) -> bool {
        self.active.contains(&tenant)
    }

    /// The mean time that a request took in the last busy second.
    pub fn latency(&self) -> Duration {
        self.depth.latency()
    }

    /// The disk's sequential speed, as learned so far.
    pub fn bytes_per_s(&self) -> u64 {
        self.capacity.bytes_in(Duration::from_secs(1))
    }

    /// Whether the disk is taken to seek mechanically.
    pub fn has_arm(&self) -> bool {
        self.seek.is_mechanical()
    }

    /// What a seek costs, as learned so far.
    pub fn seek(&self) -> Duration {
        self.seek.time()
    }

    /// How much a tenant has written that may not have reached the disk.
    pub fn backlog_bytes(&self, tenant: TenantId) -> u64 {
        self.tenants[tenant.0].backlog.bytes()
    }
}
