//! The callers of a NameNode: who they are, what they weigh and what they have had.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::{Index, IndexMut},
    time::Duration,
};

use slab::Slab;

use super::Terms;
use crate::{Claim, Demand};

/// Callers for whom the table has no room.
const OVERFLOW: usize = 0;
/// DataNodes and failover controllers.
pub(super) const DAEMONS: usize = 1;
const MOST_FLOWS: usize = 10_000;
/// Of one user's claims to jobs that the broker does not list as theirs.
const MOST_UNLISTED: usize = 16;
/// A caller competes for this long after its last call.
const ACTIVE_FOR: Duration = Duration::from_secs(2);
const FORGET_AFTER: Duration = Duration::from_secs(120);
const WEIGH_EVERY: Duration = Duration::from_millis(500);
/// A synchronous client has no call queued while an answer is on its way, so a flow may make up
/// for this much service. It is also what lets a light client go first.
const CREDIT_NS: f64 = 50e6;
const FIRST_ESTIMATE_NS: u64 = 100_000;
/// A client renews every 30 s, so this is enough for 30,000 writers in one job.
const RENEWALS_PER_SECOND: u32 = 1000;
/// A flow wants more if, on average, this many of its calls were waiting.
const BACKLOGGED: f64 = 0.25;
/// Tags are whole numbers, so that they lose nothing however long the NameNode runs.
const TAGS_PER_NS: f64 = 1e6;
const LEAST_WEIGHT: f64 = 1e-6;
const MOST_WEIGHT: f64 = 1e9;

/// Who makes a call.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Caller {
    /// As the NameNode has authenticated it.
    pub user: String,
    /// The application that it says it is part of.
    pub job: Option<String>,
}

/// A [`Caller`], as the queue knows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CallerId(pub usize);

/// What a caller has had.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Usage {
    /// Calls that have run.
    pub calls: u64,
    /// Calls that were told to back off.
    pub refused: u64,
    /// What its calls cost.
    pub served: Duration,
    /// What they spent in the queue, added up.
    pub waited: Duration,
}

impl Usage {
    fn since(self, earlier: Self) -> Self {
        Self {
            calls: self.calls - earlier.calls,
            refused: self.refused - earlier.refused,
            served: self.served - earlier.served,
            waited: self.waited - earlier.waited,
        }
    }
}

/// One caller's figures.
#[derive(Debug, Clone, PartialEq)]
pub struct Account {
    /// Who it is. The user is empty for the daemons, and for those past the table's limit.
    pub caller: Caller,
    /// Whether these are the calls of DataNodes and failover controllers.
    pub is_daemons: bool,
    /// Whether the broker has listed its job as its user's.
    pub is_confirmed: bool,
    /// Its weight, with its queue's part in it.
    pub weight: f64,
    /// Its calls in the queue.
    pub waiting: usize,
    /// Since it came.
    pub total: Usage,
    /// Since accounts were last taken.
    pub recent: Usage,
}

#[derive(Debug)]
pub(super) struct Flow {
    caller: Caller,
    is_confirmed: bool,
    pub weight: f64,
    /// The virtual time at which its next call starts.
    pub tag: i128,
    estimate_ns: u64,
    pub waiting: VecDeque<usize>,
    /// Those that have had their turn in the fair queue.
    pub running: usize,
    /// Waiting or running, in any lane.
    pub calls: usize,
    pub seen_at: Duration,
    /// When its last call started, or it began to wait.
    pub turn_at: Duration,
    /// A second, and the renewals in it.
    renewals: (u64, u32),
    pub usage: Usage,
    usage_at_weighing: Usage,
    usage_at_report: Usage,
}

impl Flow {
    fn new(now: Duration, caller: Caller, weight: f64, tag: i128) -> Self {
        Self {
            caller,
            is_confirmed: false,
            weight: bounded(weight),
            tag,
            estimate_ns: FIRST_ESTIMATE_NS,
            waiting: VecDeque::new(),
            running: 0,
            calls: 0,
            seen_at: now,
            turn_at: now,
            renewals: (0, 0),
            usage: Usage::default(),
            usage_at_weighing: Usage::default(),
            usage_at_report: Usage::default(),
        }
    }

    fn tags(&self, ns: f64) -> i128 {
        (ns * TAGS_PER_NS / self.weight) as i128
    }

    /// It may be only so far behind.
    pub fn wake(&mut self, virtual_time: i128) {
        self.tag = self.tag.max(virtual_time - self.tags(CREDIT_NS));
    }

    /// Charges for a call that starts, and returns how much.
    pub fn start(&mut self) -> u64 {
        self.running += 1;
        self.tag += self.tags(self.estimate_ns as f64);
        self.estimate_ns
    }

    pub fn settle(&mut self, charged_ns: u64, cost: Duration) {
        let cost_ns = cost.as_nanos() as u64;
        self.running -= 1;
        self.tag += self.tags(cost_ns as f64 - charged_ns as f64);
        self.estimate_ns = self.estimate_ns - self.estimate_ns / 8 + cost_ns / 8;
    }

    pub fn may_renew(&mut self, now: Duration) -> bool {
        if self.renewals.0 != now.as_secs() {
            self.renewals = (now.as_secs(), 0);
        }
        self.renewals.1 = self.renewals.1.saturating_add(1);
        self.renewals.1 <= RENEWALS_PER_SECOND
    }

    fn is_active(&self, now: Duration) -> bool {
        self.calls > 0 || now < self.seen_at + ACTIVE_FOR
    }

    /// It stays as far ahead or behind, in service.
    fn set_weight(&mut self, weight: f64, virtual_time: i128) {
        let weight = bounded(weight);
        let lead = (self.tag - virtual_time) as f64 * self.weight / weight;
        (self.weight, self.tag) = (weight, virtual_time + lead as i128);
    }

    fn take_demand(&mut self, seconds: f64) -> Demand {
        let used = self.usage.since(self.usage_at_weighing);
        self.usage_at_weighing = self.usage;
        // The tree needs only ratios, so nanoseconds do for bytes.
        let bytes_per_s = used.served.as_nanos() as f64 / seconds;
        if used.waited.as_secs_f64() >= BACKLOGGED * seconds || self.waiting.len() > 1 {
            Demand::Unmet { bytes_per_s }
        } else {
            Demand::Met { bytes_per_s }
        }
    }
}

fn bounded(weight: f64) -> f64 {
    match weight.is_nan() {
        true => 1.0,
        false => weight.clamp(LEAST_WEIGHT, MOST_WEIGHT),
    }
}

#[derive(Debug)]
pub(super) struct Flows {
    flows: Slab<Flow>,
    by_caller: BTreeMap<Caller, usize>,
    terms: Terms,
    /// How many of each user's active flows are no listed job. They divide that user's weight.
    unlisted: BTreeMap<String, usize>,
    has_rivals: bool,
    weighed_at: Duration,
    has_changed: bool,
}

impl Flows {
    pub fn new(now: Duration) -> Self {
        let mut flows = Slab::new();
        for _ in [OVERFLOW, DAEMONS] {
            flows.insert(Flow::new(Duration::ZERO, Caller::default(), 1.0, 0));
        }
        Self {
            flows,
            by_caller: BTreeMap::from([(Caller::default(), OVERFLOW)]),
            terms: Terms::default(),
            unlisted: BTreeMap::new(),
            has_rivals: false,
            weighed_at: now,
            has_changed: false,
        }
    }

    pub fn set_terms(&mut self, terms: Terms) {
        (self.terms, self.has_changed) = (terms, true);
    }

    pub fn has_rivals(&self) -> bool {
        self.has_rivals
    }

    pub fn or_overflow(&self, index: usize) -> usize {
        match index != DAEMONS && self.flows.contains(index) {
            true => index,
            false => OVERFLOW,
        }
    }

    pub fn find(&mut self, now: Duration, mut caller: Caller, virtual_time: i128) -> usize {
        let listed = self.terms.job_of(&caller).map(|job| job.weight);
        let unlisted = self.unlisted.get(&caller.user).copied().unwrap_or(0);
        if listed.is_none() && unlisted >= MOST_UNLISTED && !self.by_caller.contains_key(&caller) {
            caller.job = None;
        }
        if let Some(&index) = self.by_caller.get(&caller) {
            let flow = &mut self.flows[index];
            self.has_changed |= !flow.is_active(now);
            flow.seen_at = now;
            return index;
        }
        if self.flows.len() >= MOST_FLOWS {
            return OVERFLOW;
        }
        let weight = listed.unwrap_or_else(|| {
            self.unlisted.insert(caller.user.clone(), unlisted + 1);
            self.terms.weight_of_user(&caller.user) / (unlisted + 1) as f64
        });
        let mut flow = Flow::new(now, caller.clone(), weight, virtual_time);
        // Making up one job after another must earn nothing.
        if listed.is_some() || caller.job.is_none() {
            flow.tag -= flow.tags(CREDIT_NS);
        }
        flow.is_confirmed = listed.is_some();
        let index = self.flows.insert(flow);
        self.by_caller.insert(caller, index);
        self.has_changed = true;
        index
    }

    pub fn on_tick(&mut self, now: Duration) {
        let mut active = 0;
        self.flows.retain(|index, flow| {
            let is_used = flow.calls > 0 || flow.usage.calls > 0;
            active += usize::from(index != DAEMONS && is_used && flow.is_active(now));
            let stays = index <= DAEMONS || flow.calls > 0 || now < flow.seen_at + FORGET_AFTER;
            if !stays {
                self.by_caller.remove(&flow.caller);
            }
            stays
        });
        self.has_rivals = active > 1;
    }

    /// Nobody is ahead or behind any more.
    pub fn level(&mut self, virtual_time: i128) {
        for (_, flow) in &mut self.flows {
            flow.tag = virtual_time;
        }
    }

    /// Returns whether weights and tags may have changed.
    pub fn weigh_if_due(&mut self, now: Duration, virtual_time: i128) -> bool {
        let elapsed = now.saturating_sub(self.weighed_at);
        if elapsed < WEIGH_EVERY && (!self.has_changed || elapsed < super::TICK / 2) {
            return false;
        }
        (self.weighed_at, self.has_changed) = (now, false);
        let (mut claims, mut jobs, mut others) = (Vec::new(), Vec::new(), Vec::new());
        self.unlisted.clear();
        for (index, flow) in self.flows.iter_mut().filter(|it| it.0 > DAEMONS) {
            let demand = flow.take_demand(elapsed.as_secs_f64());
            if !flow.is_active(now) {
                // A debt is owed to those who were there.
                flow.tag = flow.tag.min(virtual_time);
            } else if let Some(job) = self.terms.job_of(&flow.caller) {
                flow.is_confirmed = true;
                let (queue, weight) = (job.queue.as_str(), job.weight);
                claims.push(Claim {
                    queue,
                    weight,
                    demand,
                });
                jobs.push(index);
            } else {
                *self.unlisted.entry(flow.caller.user.clone()).or_default() += 1;
                others.push(index);
            }
        }
        for (index, weight) in jobs
            .into_iter()
            .zip(self.terms.queues.flat_weights(&claims))
        {
            self.flows[index].set_weight(weight, virtual_time);
        }
        for index in others {
            let flow = &mut self.flows[index];
            let user = &flow.caller.user;
            let weight = self.terms.weight_of_user(user) / self.unlisted[user] as f64;
            flow.set_weight(weight, virtual_time);
        }
        true
    }

    pub fn take_accounts(&mut self) -> Vec<Account> {
        let flows = self.flows.iter_mut();
        let used = flows.filter(|(_, flow)| flow.calls > 0 || flow.usage != Usage::default());
        let account = |(index, flow): (usize, &mut Flow)| Account {
            caller: flow.caller.clone(),
            is_daemons: index == DAEMONS,
            is_confirmed: flow.is_confirmed,
            weight: flow.weight,
            waiting: flow.waiting.len(),
            total: flow.usage,
            recent: (flow.usage).since(std::mem::replace(&mut flow.usage_at_report, flow.usage)),
        };
        used.map(account).collect()
    }
}

impl Index<usize> for Flows {
    type Output = Flow;

    fn index(&self, index: usize) -> &Flow {
        &self.flows[index]
    }
}

impl IndexMut<usize> for Flows {
    fn index_mut(&mut self, index: usize) -> &mut Flow {
        &mut self.flows[index]
    }
}
