//! One tenant over all nodes: its totals, and each node's part of its cap and floor.

use std::{collections::BTreeMap, time::Duration};

use super::{Node, Totals};
use crate::cluster::{Draw, RESERVABLE, Report, Service, Usage, parts};

/// Up to this many nodes, a tenant's totals are worked out with each report, not at the next tick.
const FEW_NODES: usize = 4;
/// What a cap is over or under by is made up over this many seconds, within the bounds below.
const CAP_CATCH_UP_SECONDS: f64 = 4.0;
const CAP_CREDIT_SECONDS: f64 = 0.4;
const CAP_DEBT_SECONDS: f64 = 2.0;
/// The same for what a floor is short by, so its parts grow by a fifth at most.
pub(super) const FLOOR_CATCH_UP_SECONDS: f64 = 4.0;
const FLOOR_CREDIT_SECONDS: f64 = 0.8;
/// A tenant that presses for so long, and gets less than so much of its floor, cannot have it.
const SHORT_FOR: Duration = Duration::from_secs(8);
const SHORT: f64 = 0.9;
/// Disks serve in lumps, so one second says little about a tenant.
const MEAN_OVER: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(super) struct Entry {
    pub service: Service,
    enforced: bool,
    /// What the totals hold of it.
    pub counted: Usage,
    pub limit_part: Option<f64>,
    pub floor_part: Option<f64>,
}

#[derive(Debug, Default)]
pub(super) struct Account {
    pub entries: BTreeMap<u64, Entry>,
    pub totals: Totals,
    pub last_seen: Duration,
    /// In seconds of its cap.
    cap_credit: f64,
    /// Whether any node counted a floor when it was last settled.
    has_floor: bool,
    /// In seconds of its floor.
    pub floor_credit: f64,
    /// How long it has pressed for its floor in vain.
    short_for: Duration,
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
    pub fn enter<K>(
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

    pub fn settle(&mut self, elapsed: Duration) {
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
            (entry.counted, entry.limit_part, entry.floor_part) = (usage, None, None);
        }
        (self.totals, self.has_floor) = (totals, !floors.is_empty());
        let boost = self.follow_cap(&limits, elapsed);
        if limits.is_empty() && floors.is_empty() {
            return;
        }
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
    pub fn follow_mean(&mut self, elapsed: Duration) {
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
    pub fn follow_floor(&mut self, elapsed: Duration) {
        let draws = Vec::from_iter(self.floor_entries().filter_map(|(_, it)| it.counted.floor));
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
    pub fn measured_floor(&self) -> Option<u64> {
        (self.short_for >= SHORT_FOR).then_some(self.totals.mean_cost_per_s as u64)
    }

    /// Most tenants have no floor, and every answer waits while a tick walks their entries.
    fn floor_entries(&self) -> impl Iterator<Item = (&u64, &Entry)> {
        self.entries.iter().take_while(|_| self.has_floor)
    }

    /// For each node that has a part of its floor: the node, the part in bytes, and the usage.
    fn floor_parts(&self) -> impl Iterator<Item = (u64, f64, &Usage)> {
        self.floor_entries().filter_map(|(&node, entry)| {
            let bytes = entry.floor_part? * entry.counted.floor?.whole_bytes_per_s as f64;
            Some((node, bytes, &entry.counted))
        })
    }

    /// A floor that nobody is waiting for takes only what is used of it.
    pub fn reserve<K>(&self, nodes: &mut BTreeMap<u64, Node<K>>) {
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

    pub fn reduced_floor<K>(&self, nodes: &BTreeMap<u64, Node<K>>) -> Option<u64> {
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
