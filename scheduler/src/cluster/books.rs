//! The broker's side: every node's last report, and what follows from them for each tenant.

use std::{collections::BTreeMap, time::Duration};

use super::{Draw, HEARTBEAT, REFILL, RESERVABLE, Report, Service, Standing, Usage, parts};

/// A node whose report is this late no longer counts towards anybody's rates.
const GRACE: Duration = Duration::from_secs(4);
/// Longer than a report can be on its way.
const SUPERSEDED_FOR: Duration = Duration::from_secs(10);
/// Up to this many nodes, a tenant's totals are worked out with each report, not at the next tick.
const FEW_NODES: usize = 4;
/// What a cap is over or under by is made up over this many seconds, within the bounds below.
const CAP_CATCH_UP_SECONDS: f64 = 4.0;
const CAP_CREDIT_SECONDS: f64 = 0.4;
const CAP_DEBT_SECONDS: f64 = 2.0;
/// The same for what a floor is short by, so its parts grow by a fifth at most.
const FLOOR_CATCH_UP_SECONDS: f64 = 4.0;
const FLOOR_CREDIT_SECONDS: f64 = 0.8;
/// A tenant that presses for so long, and gets less than so much of its floor, cannot have it.
const SHORT_FOR: Duration = Duration::from_secs(8);
const SHORT: f64 = 0.9;
/// Disks serve in lumps, so one second says little about a tenant.
const MEAN_OVER: Duration = Duration::from_secs(3);

/// A report that would take the books past their limits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Full;

/// One tenant over the whole cluster.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Totals {
    /// What it has read and written.
    pub bytes: u64,
    /// What it reads and writes now.
    pub bytes_per_s: u64,
    /// The nodes whose disks it uses.
    pub nodes: u32,
    /// Its disk time on the nodes that enforce, in bytes.
    pub cost_per_s: u64,
    /// The same, over the last few seconds.
    pub mean_cost_per_s: f64,
    /// Whether rivals keep it waiting anywhere.
    pub waiting: bool,
    /// What it can have of its floor, if that is less than the whole.
    pub reduced_floor_bytes_per_s: Option<u64>,
    disks: u32,
    contended_disks: u32,
    enforcing_nodes: u32,
}

#[derive(Debug)]
struct Node<K> {
    sequence: u64,
    heard_at: Duration,
    /// `None` once it has lapsed.
    live_until: Option<Duration>,
    superseded_until: Duration,
    capacity_bytes_per_s: u64,
    floors_bytes_per_s: f64,
    /// The most that the floors here can be multiplied by, and fit.
    floor_room: f64,
    /// Sorted.
    tenants: Vec<K>,
}

#[derive(Debug, Default)]
struct Entry {
    service: Service,
    enforced: bool,
    /// What the totals hold of it.
    counted: Usage,
    limit_part: Option<f64>,
    floor_part: Option<f64>,
}

#[derive(Debug, Default)]
struct Account {
    entries: BTreeMap<u64, Entry>,
    totals: Totals,
    last_seen: Duration,
    /// In seconds of its cap.
    cap_credit: f64,
    /// In seconds of its floor.
    floor_credit: f64,
    /// How long it has pressed for its floor in vain.
    short_for: Duration,
}

/// What every node has reported. `K` names a tenant.
#[derive(Debug)]
pub struct Books<K> {
    nodes: BTreeMap<u64, Node<K>>,
    accounts: BTreeMap<K, Account>,
    entries: usize,
    opened_at: Duration,
    ticked_at: Duration,
    heard_at: Option<Duration>,
    refilling_until: Option<Duration>,
}

impl<K: Ord + Clone> Books<K> {
    /// How often [`on_tick`](Self::on_tick) is due.
    pub const TICK: Duration = Duration::from_millis(500);
    /// How long a silent node, or a tenant that is on no node, is remembered.
    pub const MEMORY: Duration = Duration::from_secs(10 * 60);
    /// The most nodes.
    pub const MAX_NODES: usize = 50_000;
    /// The most tenants.
    pub const MAX_TENANTS: usize = 200_000;
    /// The most pairs of a tenant and a node.
    pub const MAX_ENTRIES: usize = 2_000_000;

    /// Empty books.
    pub fn new(now: Duration) -> Self {
        Self {
            nodes: BTreeMap::new(),
            accounts: BTreeMap::new(),
            entries: 0,
            opened_at: now,
            ticked_at: now,
            heard_at: None,
            refilling_until: None,
        }
    }

    /// Enters a report. Returns whether it was the node's newest; any other changes nothing.
    pub fn on_report(&mut self, now: Duration, mut report: Report<K>) -> Result<bool, Full> {
        let known = self.nodes.get(&report.node);
        if known.is_some_and(|node| report.sequence <= node.sequence) {
            return Ok(false);
        }
        let more = (report.tenants.len()).saturating_sub(known.map_or(0, |it| it.tenants.len()));
        let is_new = |(tenant, _): &&(K, Service)| !self.accounts.contains_key(tenant);
        let near_limit = self.accounts.len() + report.tenants.len() > Self::MAX_TENANTS;
        if (known.is_none() && self.nodes.len() >= Self::MAX_NODES)
            || self.entries + more > Self::MAX_ENTRIES
            || (near_limit
                && self.accounts.len() + report.tenants.iter().filter(is_new).count()
                    > Self::MAX_TENANTS)
        {
            return Err(Full);
        }
        // The first to come from another broker has others behind it.
        let last_heard = self.heard_at.replace(now);
        if report.sequence > 1 && last_heard.is_none_or(|at| now > at + HEARTBEAT + GRACE) {
            self.refilling_until = Some(now + REFILL);
        }
        // A node that has been forgotten has had some of its bytes counted, and nobody knows how many.
        let may_be_forgotten =
            known.is_none() && report.age.min(now.saturating_sub(self.opened_at)) >= Self::MEMORY;
        let superseded_until = known.map_or(Duration::ZERO, |node| node.superseded_until);
        let live = now >= superseded_until;

        report.tenants.sort_by(|a, b| a.0.cmp(&b.0));
        report.tenants.dedup_by(|a, b| a.0 == b.0);
        for (tenant, service) in &report.tenants {
            if !self.accounts.contains_key(tenant) {
                self.accounts.insert(tenant.clone(), Account::default());
            }
            if let Some(account) = self.accounts.get_mut(tenant) {
                account.enter(now, &report, *service, live, may_be_forgotten);
            }
        }
        let node = Node {
            sequence: report.sequence,
            heard_at: now,
            live_until: live.then(|| now + report.patience.min(HEARTBEAT) + GRACE),
            superseded_until,
            capacity_bytes_per_s: report.capacity_bytes_per_s,
            floors_bytes_per_s: 0.0,
            floor_room: known.map_or(1.0, |node| node.floor_room),
            tenants: report.tenants.into_iter().map(|it| it.0).collect(),
        };
        self.entries += node.tenants.len();
        if let Some(old) = self.nodes.get(&report.node) {
            self.entries -= old.tenants.len();
            let left = (old.tenants.iter()).filter(|it| node.tenants.binary_search(it).is_err());
            for tenant in left {
                self.accounts
                    .get_mut(tenant)
                    .map(|it| it.entries.remove(&report.node));
            }
        }
        self.nodes.insert(report.node, node);
        Ok(true)
    }

    /// A node's agent has been restarted, so whatever else comes from this run of it is history.
    pub fn supersede(&mut self, now: Duration, id: u64) {
        if let Some(node) = self.nodes.get_mut(&id) {
            node.superseded_until = now + SUPERSEDED_FOR;
            node.lapse(id, &mut self.accounts);
        }
    }

    /// A node no longer waits for the answer to report number `sequence`, so its next is due.
    pub fn on_wait_ended(&mut self, now: Duration, id: u64, sequence: u64) {
        if let Some(node) = self.nodes.get_mut(&id).filter(|it| it.sequence == sequence) {
            node.live_until = node.live_until.map(|until| until.min(now + GRACE));
        }
    }

    /// Lets time pass, and works out every tenant's totals.
    pub fn on_tick(&mut self, now: Duration) {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.ticked_at, now));
        // Nobody is owed anything for what only seems to be missing.
        let elapsed = if self.is_refilling() {
            Duration::ZERO
        } else {
            elapsed
        };
        self.refilling_until.take_if(|until| now >= *until);
        self.nodes.retain(|&id, node| {
            if node.live_until.is_some_and(|until| now > until) {
                node.lapse(id, &mut self.accounts);
            }
            node.floors_bytes_per_s = 0.0;
            let forgotten = now > node.heard_at + Self::MEMORY;
            for tenant in node.tenants.iter().filter(|_| forgotten) {
                self.accounts
                    .get_mut(tenant)
                    .map(|it| it.entries.remove(&id));
                self.entries -= 1;
            }
            !forgotten
        });
        self.accounts.retain(|_, account| {
            account.settle(elapsed);
            account.follow_mean(elapsed);
            account.follow_floor(elapsed);
            account.reserve(&mut self.nodes);
            !account.entries.is_empty() || now < account.last_seen + Self::MEMORY
        });
        for node in self.nodes.values_mut() {
            let reservable = RESERVABLE * node.capacity_bytes_per_s as f64;
            node.floor_room = reservable / node.floors_bytes_per_s.max(1.0);
        }
        for account in self.accounts.values_mut() {
            account.totals.reduced_floor_bytes_per_s = account
                .reduced_floor(&self.nodes)
                .or(account.measured_floor());
        }
    }

    /// Whether nodes that reported to an earlier broker may have yet to report here.
    pub fn is_refilling(&self) -> bool {
        self.refilling_until.is_some()
    }

    /// What a node is to hear about each tenant of its last report.
    pub fn standings(&self, id: u64) -> impl Iterator<Item = (&K, Standing)> {
        let node = self.nodes.get(&id);
        let floor_room = node.map_or(1.0, |node| node.floor_room);
        let tenants = node.into_iter().flat_map(|node| &node.tenants);
        tenants.filter_map(move |tenant| {
            let Account {
                entries,
                totals,
                floor_credit,
                ..
            } = self.accounts.get(tenant)?;
            let Entry {
                counted,
                limit_part,
                floor_part,
                ..
            } = entries.get(&id)?;
            let floor_scale = floor_room.min(1.0 + floor_credit / FLOOR_CATCH_UP_SECONDS);
            let standing = Standing {
                cost_per_s: totals.cost_per_s.saturating_sub(counted.cost_per_s),
                disks: totals.disks.saturating_sub(counted.disks),
                contended_disks: (totals.contended_disks).saturating_sub(counted.contended_disks),
                nodes: totals
                    .enforcing_nodes
                    .saturating_sub(u32::from(counted.disks > 0)),
                limit_part: *limit_part,
                floor_part: floor_part.map(|part| part * floor_scale),
                partial: self.is_refilling(),
            };
            Some((tenant, standing))
        })
    }

    /// A tenant's totals, if it is remembered.
    pub fn totals(&self, tenant: &K) -> Option<&Totals> {
        Some(&self.accounts.get(tenant)?.totals)
    }

    /// Every tenant that is remembered.
    pub fn tenants(&self) -> impl Iterator<Item = (&K, &Totals)> {
        self.accounts
            .iter()
            .map(|(tenant, it)| (tenant, &it.totals))
    }

    /// Whether a node's reports still come. `None` once it is forgotten.
    pub fn is_live(&self, id: u64) -> Option<bool> {
        Some(self.nodes.get(&id)?.live_until.is_some())
    }
}

impl<K: Ord> Node<K> {
    /// Its counts stay, since it may come back.
    fn lapse(&mut self, id: u64, accounts: &mut BTreeMap<K, Account>) {
        self.live_until = None;
        for tenant in &self.tenants {
            if let Some(entry) = accounts
                .get_mut(tenant)
                .and_then(|it| it.entries.get_mut(&id))
            {
                entry.service.usage = Usage::default();
            }
        }
    }
}

impl Entry {
    /// Nothing can be done about service on a node that does not enforce, so it is held against nobody.
    fn enforced_usage(&self) -> Usage {
        if self.enforced {
            self.service.usage
        } else {
            Usage::default()
        }
    }
}

impl Account {
    fn enter<K>(
        &mut self,
        now: Duration,
        report: &Report<K>,
        service: Service,
        live: bool,
        may_be_forgotten: bool,
    ) {
        let entry = self.entries.entry(report.node).or_default();
        let counted = match entry.service.stay == service.stay {
            _ if may_be_forgotten => service.bytes,
            true => entry.service.bytes,
            false => 0,
        };
        let fresh = service.bytes.saturating_sub(counted);
        self.totals.bytes = self.totals.bytes.saturating_add(fresh);
        entry.enforced = report.capacity_bytes_per_s > 0;
        entry.service = Service {
            bytes: service.bytes.max(counted),
            usage: if live {
                service.usage
            } else {
                Usage::default()
            },
            ..service
        };
        self.last_seen = now;
        if self.entries.len() <= FEW_NODES {
            self.settle(Duration::ZERO);
        }
    }

    fn settle(&mut self, elapsed: Duration) {
        let mut totals = Totals {
            bytes: self.totals.bytes,
            mean_cost_per_s: self.totals.mean_cost_per_s,
            reduced_floor_bytes_per_s: self.totals.reduced_floor_bytes_per_s,
            ..Totals::default()
        };
        let (mut limits, mut floors) = (Vec::new(), Vec::new());
        for entry in self.entries.values_mut() {
            let (all, usage) = (entry.service.usage, entry.enforced_usage());
            totals.bytes_per_s = totals.bytes_per_s.saturating_add(all.bytes_per_s);
            totals.nodes += u32::from(all.disks > 0);
            totals.cost_per_s = totals.cost_per_s.saturating_add(usage.cost_per_s);
            totals.disks = totals.disks.saturating_add(usage.disks);
            totals.contended_disks = totals.contended_disks.saturating_add(usage.contended_disks);
            totals.enforcing_nodes += u32::from(usage.disks > 0);
            totals.waiting |= usage.waiting;
            limits.extend(usage.limit);
            floors.extend(usage.floor);
            entry.counted = usage;
        }
        self.totals = totals;
        let boost = self.follow_cap(&limits, elapsed);
        let mut limits = parts::divide(&limits, parts::CAP_EVENING)
            .into_iter()
            .map(|part| part * boost);
        let mut floors = parts::divide(&floors, parts::FLOOR_EVENING).into_iter();
        for entry in self.entries.values_mut() {
            entry.limit_part = entry.counted.limit.and_then(|_| limits.next());
            entry.floor_part = entry.counted.floor.and_then(|_| floors.next());
        }
    }

    /// Parts trail a load that moves. Returns the factor that makes up for what that has cost.
    fn follow_cap(&mut self, draws: &[Draw], elapsed: Duration) -> f64 {
        let measured = |draw: &Draw| draw.used_bytes_per_s > 0 || !draw.pressing;
        if draws.len() < 2 {
            self.cap_credit = 0.0;
        } else if draws.iter().all(measured) {
            let used: f64 = draws.iter().map(|it| it.used_bytes_per_s as f64).sum();
            let unused = (1.0 - used / parts::whole(draws)) * elapsed.as_secs_f64();
            // Only a job that the cap holds back earns anything.
            let most = match draws.iter().any(|draw| draw.pressing) {
                true => CAP_CREDIT_SECONDS,
                false => self.cap_credit.max(0.0),
            };
            self.cap_credit = (self.cap_credit + unused).clamp(-CAP_DEBT_SECONDS, most);
        }
        1.0 + self.cap_credit / CAP_CATCH_UP_SECONDS
    }

    /// The mean starts afresh with each spell of work, and after time that does not count.
    fn follow_mean(&mut self, elapsed: Duration) {
        let totals = &mut self.totals;
        let afresh = totals.mean_cost_per_s == 0.0 || totals.disks == 0 || elapsed.is_zero();
        let step = if afresh {
            1.0
        } else {
            elapsed.div_duration_f64(MEAN_OVER).min(1.0)
        };
        totals.mean_cost_per_s += step * (totals.cost_per_s as f64 - totals.mean_cost_per_s);
    }

    /// A node may deliver less than its part. Only a job that waits meanwhile is owed the rest.
    fn follow_floor(&mut self, elapsed: Duration) {
        let draws = Vec::from_iter(self.entries.values().filter_map(|it| it.counted.floor));
        let (whole, pressing) = (parts::whole(&draws), draws.iter().any(|it| it.pressing));
        let missed = (1.0 - self.totals.cost_per_s as f64 / whole) * elapsed.as_secs_f64();
        let most = match pressing {
            _ if draws.len() < 2 => 0.0,
            true => FLOOR_CREDIT_SECONDS,
            false => self.floor_credit,
        };
        self.floor_credit = (self.floor_credit + missed).clamp(0.0, most);
        self.short_for = match pressing && self.totals.mean_cost_per_s < SHORT * whole {
            true => self.short_for + elapsed,
            false => Duration::ZERO,
        };
    }

    /// A node's capacity is that of all its disks, but the job's data may be on one of them.
    fn measured_floor(&self) -> Option<u64> {
        (self.short_for >= SHORT_FOR).then_some(self.totals.mean_cost_per_s as u64)
    }

    /// For each node that has a part of its floor: the node, the part in bytes, and the usage.
    fn floor_parts(&self) -> impl Iterator<Item = (u64, f64, &Usage)> {
        self.entries.iter().filter_map(|(&node, entry)| {
            let bytes = entry.floor_part? * entry.counted.floor?.whole_bytes_per_s as f64;
            Some((node, bytes, &entry.counted))
        })
    }

    /// A floor that nobody is waiting for takes only what is used of it.
    fn reserve<K>(&self, nodes: &mut BTreeMap<u64, Node<K>>) {
        for (id, part, usage) in self.floor_parts() {
            let most = if usage.waiting {
                part
            } else {
                usage.cost_per_s as f64
            };
            if let Some(node) = nodes.get_mut(&id) {
                node.floors_bytes_per_s += part.min(most);
            }
        }
    }

    fn reduced_floor<K>(&self, nodes: &BTreeMap<u64, Node<K>>) -> Option<u64> {
        let (mut whole, mut possible) = (0, 0.0);
        for (id, part, usage) in self.floor_parts() {
            let node = nodes.get(&id)?;
            let reserved = (part * node.floor_room.min(1.0))
                .min(RESERVABLE * node.capacity_bytes_per_s as f64);
            possible += match usage.waiting {
                true => reserved,
                false => reserved.max(part.min(usage.cost_per_s as f64)),
            };
            whole = whole.max(usage.floor?.whole_bytes_per_s);
        }
        // Parts wobble by a few percent, which is no reason to alarm anybody.
        (possible < 0.95 * whole as f64).then_some(possible as u64)
    }
}
