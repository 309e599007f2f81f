//! The broker's side: every node's last report, and what follows from them for each tenant.

mod account;

use std::{collections::BTreeMap, time::Duration};

use self::account::{Account, Entry, FLOOR_CATCH_UP_SECONDS};
use super::{HEARTBEAT, REFILL, RESERVABLE, Report, Service, Standing, Usage};

/// A node whose report is this late no longer counts towards anybody's rates.
const GRACE: Duration = Duration::from_secs(4);
/// Longer than a report can be on its way.
const SUPERSEDED_FOR: Duration = Duration::from_secs(10);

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
