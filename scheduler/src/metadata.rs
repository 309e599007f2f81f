//! A NameNode's call queue, which shares its handlers' time by job and queue weight.
//!
//! The order is start-time fair queueing. A call's cost is known only once it has run, so its job
//! is charged its usual cost when it starts, and the difference when it ends.

mod blame;
mod depth;
mod flows;
mod lane;
mod terms;

use std::{
    collections::{BTreeSet, VecDeque},
    time::Duration,
};

use slab::Slab;

pub use self::{
    blame::waits_behind,
    flows::{Account, Caller, CallerId, Usage},
    lane::Lane,
    terms::{JobTerms, Terms},
};
use self::{
    depth::Depth,
    flows::{DAEMONS, Flows},
};

/// How often [`CallQueue::on_tick`] is due.
pub const TICK: Duration = Duration::from_millis(100);
/// How long the broker's figures hold. It is asked every second.
pub const FRESH_FOR: Duration = Duration::from_secs(5);
/// With fewer handlers, keeping one for heartbeats would cost too much.
const LEAST_HANDLERS_FOR_A_SPARE: usize = 4;
/// How far past the depth jobs may go that are behind and have no call running.
const OVERTAKERS: usize = 2;
/// In capacities: how far the queue grows for jobs that are over their part and cannot be told to
/// back off, and how far for those within their part.
const ROOM_TO_WAIT: usize = 8;
const ROOM_FOR_THE_LIGHT: usize = 10;
/// Well within the 120 s after which Hadoop's clients give a call up.
const LONGEST_STOP: Duration = Duration::from_secs(20);

/// How long the next call of a job that is behind is looked out for.
const EXPECTED_WITHIN: Duration = Duration::from_millis(10);
/// The service between two times that handlers give way. Each costs some tens of microseconds.
const GIVE_WAY_EVERY: Duration = Duration::from_micros(200);

/// A call that is waiting or running. Small, and reused after [`CallQueue::on_done`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket(pub usize);

/// What becomes of a call for which there is no room.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IfFull {
    /// Its client is told to try again later.
    BackOff,
    /// It is offered again, and until then holds up every connection of its reader.
    Block,
}

/// Why calls are served in the order of their arrival, or that they are not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// They are shared by weight.
    Sharing,
    /// The admin has said so.
    SwitchedOff,
    /// There are no fresh [`Terms`].
    Stale,
}

#[derive(Debug)]
struct Call {
    flow: usize,
    lane: Lane,
    arrival: u64,
    /// When it came, and then when it started.
    since: Duration,
    /// What its flow has paid so far. `None` while it waits.
    charged_ns: Option<u64>,
}

/// The calls that wait for one RPC server's handlers.
#[derive(Debug)]
pub struct CallQueue {
    capacity: usize,
    handlers: usize,
    state: State,
    fresh_until: Duration,
    flows: Flows,
    depth: Depth,
    calls: Slab<Call>,
    arrivals: u64,
    vital: VecDeque<usize>,
    datanodes: VecDeque<usize>,
    /// The flows that have calls waiting, by [`CallQueue::rank`].
    ready: BTreeSet<(i128, usize)>,
    /// Of the flows in `ready`.
    ready_weight: f64,
    waiting: usize,
    running: usize,
    running_for_jobs: usize,
    virtual_time: i128,
    /// Until when a job that is behind, and has nothing queued, may have a call on its way.
    expects_until: Duration,
    served_since_giving_way: Duration,
}

impl CallQueue {
    /// Until it has [`Terms`] it is Hadoop's own queue: `capacity` calls, first come first served.
    pub fn new(now: Duration, capacity: usize) -> Self {
        Self {
            capacity: capacity.max(1),
            handlers: 1,
            state: State::Stale,
            fresh_until: now,
            flows: Flows::new(now),
            depth: Depth::new(now),
            calls: Slab::new(),
            arrivals: 0,
            vital: VecDeque::new(),
            datanodes: VecDeque::new(),
            ready: BTreeSet::new(),
            ready_weight: 0.0,
            waiting: 0,
            running: 0,
            running_for_jobs: 0,
            virtual_time: 0,
            expects_until: now,
            served_since_giving_way: Duration::ZERO,
        }
    }

    /// Who a caller's calls are queued as. Ask again each second: jobs come and go.
    pub fn identify(&mut self, now: Duration, caller: Caller) -> CallerId {
        CallerId(self.flows.find(now, caller, self.virtual_time))
    }

    /// The broker has answered. `None` keeps the last terms.
    pub fn on_terms(&mut self, now: Duration, enforce: bool, terms: Option<Terms>) {
        if let Some(terms) = terms {
            self.flows.set_terms(terms);
        }
        self.fresh_until = now + FRESH_FOR;
        self.enter(match enforce {
            true => State::Sharing,
            false => State::SwitchedOff,
        });
        self.weigh(now);
    }

    /// `cpu_wait` is how long the `handlers` have stood ready to run, in all, since the last tick.
    pub fn on_tick(&mut self, now: Duration, handlers: usize, cpu_wait: Duration) {
        self.check_freshness(now);
        self.handlers = handlers.max(1);
        self.depth.note(now, self.running);
        self.depth.on_tick(now, self.most_handlers(), cpu_wait);
        self.flows.on_tick(now);
        self.forgive_the_stopped(now);
        self.weigh(now);
    }

    /// Queues a call, if there is room for it.
    pub fn on_call(
        &mut self,
        now: Duration,
        caller: CallerId,
        lane: Lane,
        if_full: IfFull,
    ) -> Option<Ticket> {
        self.check_freshness(now);
        let flow = match lane {
            Lane::Vital | Lane::DataNode => DAEMONS,
            Lane::Lease | Lane::Job => self.flows.or_overflow(caller.0),
        };
        self.flows[flow].seen_at = now;
        let lane = match lane {
            _ if self.state != State::Sharing => Lane::Job,
            // Renewals leave the room beyond the capacity to heartbeats and health checks.
            Lane::Lease if self.vital.len() < self.capacity && self.flows[flow].may_renew(now) => {
                Lane::Vital
            }
            Lane::Lease => Lane::Job,
            lane => lane,
        };
        if !self.has_room(flow, lane, if_full) {
            self.flows[flow].usage.refused += u64::from(if_full == IfFull::BackOff);
            return None;
        }
        self.arrivals += 1;
        self.waiting += 1;
        let call = self.calls.insert(Call {
            flow,
            lane,
            arrival: self.arrivals,
            since: now,
            charged_ns: None,
        });
        self.flows[flow].calls += 1;
        match lane {
            Lane::Vital => self.vital.push_back(call),
            Lane::DataNode => self.datanodes.push_back(call),
            Lane::Lease | Lane::Job => self.join(now, flow, call),
        }
        Some(Ticket(call))
    }

    /// Whether [`CallQueue::poll`] has a call to give.
    pub fn has_work(&self) -> bool {
        self.next_lane().is_some()
    }

    /// The call for a free handler to run, if any should start now.
    pub fn poll(&mut self, now: Duration) -> Option<Ticket> {
        self.check_freshness(now);
        let (index, charged_ns) = match self.next_lane()? {
            Lane::Vital => (self.vital.pop_front()?, 0),
            Lane::DataNode => (self.datanodes.pop_front()?, 0),
            Lane::Lease | Lane::Job => self.start_first(now)?,
        };
        self.depth.note(now, self.running);
        self.waiting -= 1;
        self.running += 1;
        let call = &mut self.calls[index];
        self.flows[call.flow].usage.waited += now.saturating_sub(call.since);
        (call.since, call.charged_ns) = (now, Some(charged_ns));
        Some(Ticket(index))
    }

    /// A call has run. It costs the time that it took, less its wait for the namesystem's lock.
    pub fn on_done(&mut self, now: Duration, ticket: Ticket, lock_wait: Duration) {
        let Some(charged_ns) = self.calls.get(ticket.0).and_then(|it| it.charged_ns) else {
            return;
        };
        let call = self.calls.remove(ticket.0);
        let took = now.saturating_sub(call.since);
        let cost = took.saturating_sub(lock_wait);
        self.depth.note(now, self.running);
        self.depth.add_lock_wait(took - cost);
        self.running -= 1;
        let flow = &mut self.flows[call.flow];
        flow.calls -= 1;
        flow.seen_at = now;
        flow.usage.calls += 1;
        flow.usage.served += cost;
        if call.lane == Lane::Job {
            self.running_for_jobs -= 1;
            self.leave_ready(call.flow);
            self.flows[call.flow].settle(charged_ns, cost);
            // A refund earns no more than a pause does.
            self.flows[call.flow].wake(self.virtual_time);
            self.enter_ready(call.flow);
            let flow = &self.flows[call.flow];
            if flow.waiting.is_empty() && self.ready.first().is_some_and(|it| flow.tag < it.0) {
                self.expects_until = now + EXPECTED_WITHIN;
            }
            self.served_since_giving_way += cost;
        }
    }

    /// Whether a handler that has ended a call should offer its CPU to other threads before it takes
    /// the next. Where CPUs are short, a job's calls otherwise lie unread in its socket, while the
    /// handlers serve whoever has most threads.
    pub fn should_give_way(&mut self, now: Duration) -> bool {
        let is_due = self.state == State::Sharing
            && now < self.expects_until
            && self.served_since_giving_way >= GIVE_WAY_EVERY
            && self.next_lane() == Some(Lane::Job);
        if is_due {
            self.served_since_giving_way = Duration::ZERO;
        }
        is_due
    }

    /// Whether it shares by weight.
    pub fn state(&self) -> State {
        self.state
    }

    /// How many calls wait.
    pub fn waiting(&self) -> usize {
        self.waiting
    }

    /// How many of jobs' calls may run at once, now.
    pub fn depth(&self) -> usize {
        match self.state {
            State::Sharing if self.flows.has_rivals() => self.depth.get().min(self.most_handlers()),
            State::Sharing => self.most_handlers(),
            _ => self.handlers,
        }
    }

    /// What each recent caller has had, in all and since this was last asked.
    pub fn take_accounts(&mut self) -> Vec<Account> {
        self.flows.take_accounts()
    }

    /// One handler is kept for heartbeats.
    fn most_handlers(&self) -> usize {
        self.handlers - usize::from(self.handlers >= LEAST_HANDLERS_FOR_A_SPARE)
    }

    fn next_lane(&self) -> Option<Lane> {
        let is_sharing = self.state == State::Sharing;
        if !self.vital.is_empty() {
            return Some(Lane::Vital);
        }
        if is_sharing && self.running >= self.most_handlers() {
            return None;
        }
        if !self.datanodes.is_empty() {
            return Some(Lane::DataNode);
        }
        let flow = &self.flows[self.ready.first()?.1];
        let overtakes = flow.running == 0 && flow.tag < self.virtual_time;
        let depth = self.depth() + if overtakes { OVERTAKERS } else { 0 };
        (!is_sharing || self.running_for_jobs < depth).then_some(Lane::Job)
    }

    fn has_room(&self, flow: usize, lane: Lane, if_full: IfFull) -> bool {
        let capacity = self.capacity;
        match lane {
            _ if self.state != State::Sharing => self.waiting < capacity,
            Lane::Vital => self.vital.len() < capacity.saturating_mul(ROOM_TO_WAIT),
            Lane::DataNode => self.datanodes.len() < capacity,
            Lane::Lease | Lane::Job => {
                let flow = &self.flows[flow];
                let part = capacity as f64 * flow.weight / self.ready_weight;
                let is_light = flow.waiting.is_empty() || (flow.waiting.len() as f64) < part;
                let capacities = match if_full {
                    _ if is_light => ROOM_FOR_THE_LIGHT,
                    IfFull::Block => ROOM_TO_WAIT,
                    IfFull::BackOff => 1,
                };
                let of_jobs = self.waiting - self.vital.len() - self.datanodes.len();
                of_jobs < capacity.saturating_mul(capacities)
            }
        }
    }

    fn join(&mut self, now: Duration, index: usize, call: usize) {
        let flow = &mut self.flows[index];
        flow.waiting.push_back(call);
        if flow.waiting.len() == 1 {
            flow.turn_at = now;
            flow.wake(self.virtual_time);
            self.ready_weight += flow.weight;
            self.enter_ready(index);
        }
    }

    /// Returns the call, and what was charged for it.
    fn start_first(&mut self, now: Duration) -> Option<(usize, u64)> {
        let (_, index) = self.ready.pop_first()?;
        let flow = &mut self.flows[index];
        let call = flow.waiting.pop_front()?;
        self.virtual_time = self.virtual_time.max(flow.tag);
        flow.turn_at = now;
        let charged_ns = flow.start();
        self.running_for_jobs += 1;
        match flow.waiting.is_empty() {
            true if self.ready.is_empty() => self.ready_weight = 0.0,
            true => self.ready_weight -= flow.weight,
            false => self.enter_ready(index),
        }
        Some((call, charged_ns))
    }

    /// A flow's place in `ready`, if it has calls waiting.
    fn rank(&self, index: usize) -> Option<(i128, usize)> {
        let flow = &self.flows[index];
        let &first = flow.waiting.front()?;
        Some(match self.state {
            State::Sharing => (flow.tag, index),
            _ => (self.calls[first].arrival.into(), index),
        })
    }

    fn enter_ready(&mut self, flow: usize) {
        self.ready.extend(self.rank(flow));
    }

    fn leave_ready(&mut self, flow: usize) {
        if let Some(rank) = self.rank(flow) {
            self.ready.remove(&rank);
        }
    }

    /// One huge call must not stop its job's others until they time out.
    fn forgive_the_stopped(&mut self, now: Duration) {
        let is_stopped = |&flow: &usize| now >= self.flows[flow].turn_at + LONGEST_STOP;
        for flow in Vec::from_iter(self.ready.iter().map(|it| it.1).filter(is_stopped)) {
            self.leave_ready(flow);
            self.flows[flow].tag = self.flows[flow].tag.min(self.virtual_time);
            self.enter_ready(flow);
        }
    }

    fn check_freshness(&mut self, now: Duration) {
        if now >= self.fresh_until {
            self.enter(State::Stale);
        }
    }

    fn enter(&mut self, state: State) {
        if std::mem::replace(&mut self.state, state) != state {
            // What a job got while nothing held it is not held against it.
            self.flows.level(self.virtual_time);
            self.rank_again();
        }
    }

    fn weigh(&mut self, now: Duration) {
        if self.flows.weigh_if_due(now, self.virtual_time) {
            self.rank_again();
        }
    }

    fn rank_again(&mut self) {
        self.ready_weight = 0.0;
        for (_, flow) in std::mem::take(&mut self.ready) {
            self.ready_weight += self.flows[flow].weight;
            self.enter_ready(flow);
        }
    }
}
