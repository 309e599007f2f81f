//! What each tenant has had from one disk.

use std::{collections::BTreeMap, time::Duration};

use ibis_protocol::{Direction, JobPolicy, Kind, Tenant, Weight, status::TenantStatus};
use ibis_scheduler::Terms;

/// For each tenant that has a limit or a minimum rate, how many disks it is using.
pub type Spread = BTreeMap<Tenant, u64>;

#[derive(Debug, Clone)]
pub struct Account {
    pub tenant: Tenant,
    pub weight: Weight,
    /// What its own streams asked for.
    pub policy: JobPolicy,
    pub streams: u32,
    /// Bytes that went through streams, cached or not.
    pub served_bytes: BTreeMap<(Kind, Direction), u64>,
    /// Bytes that the agent's own windows moved at the device.
    pub device_bytes: BTreeMap<Direction, u64>,
    pub backlog_bytes: u64,
    pub waited: Duration,
    pub last_used: Duration,
}

impl Account {
    pub fn new(tenant: Tenant, weight: Weight) -> Self {
        Self {
            tenant,
            weight,
            policy: JobPolicy::default(),
            streams: 0,
            served_bytes: BTreeMap::new(),
            device_bytes: BTreeMap::new(),
            backlog_bytes: 0,
            waited: Duration::ZERO,
            last_used: Duration::ZERO,
        }
    }

    /// Runs with one name are one job. While it lasts, each changes only what it says something about.
    pub fn join(&mut self, asked: JobPolicy) {
        if self.streams == 0 {
            self.policy = JobPolicy::default();
        }
        self.streams += 1;
        let policy = &mut self.policy;
        policy.weight = asked.weight.or(policy.weight);
        policy.limit_bytes_per_s = asked.limit_bytes_per_s.or(policy.limit_bytes_per_s);
        policy.floor_bytes_per_s = asked.floor_bytes_per_s.or(policy.floor_bytes_per_s);
        policy.latency = asked.latency.or(policy.latency);
    }

    /// Its part of its node-wide rates, on one of the `disks` that it is using.
    pub fn terms(&self, disks: u64) -> Terms {
        let mut terms = Terms::default();
        terms.limit_bytes_per_s = self.policy.limit_bytes_per_s.map(|rate| rate / disks);
        terms.floor_bytes_per_s = self.policy.floor_bytes_per_s.map(|rate| rate / disks);
        terms.latency = self.policy.latency;
        terms
    }

    pub fn has_rates(&self) -> bool {
        self.policy
            .limit_bytes_per_s
            .or(self.policy.floor_bytes_per_s)
            .is_some()
    }

    pub fn status(&self) -> TenantStatus {
        let served = |wanted| {
            let matching = self
                .served_bytes
                .iter()
                .filter(|((_, direction), _)| *direction == wanted);
            matching.fold(0, |sum: u64, (_, bytes)| sum.saturating_add(*bytes))
        };
        TenantStatus {
            tenant: self.tenant.clone(),
            weight: self.weight,
            limit_bytes_per_second: self.policy.limit_bytes_per_s,
            floor_bytes_per_second: self.policy.floor_bytes_per_s,
            latency_seconds: self.policy.latency.map(|latency| latency.as_secs_f64()),
            streams: self.streams,
            read_bytes: served(Direction::Read),
            written_bytes: served(Direction::Write),
            backlog_bytes: self.backlog_bytes,
            waited_seconds: self.waited.as_secs_f64(),
        }
    }
}

/// Adds to a counter. The amounts are clients' claims, so they may be anything.
pub fn count<K: Ord>(counters: &mut BTreeMap<K, u64>, key: K, bytes: u64) {
    let counter = counters.entry(key).or_default();
    *counter = counter.saturating_add(bytes);
}
