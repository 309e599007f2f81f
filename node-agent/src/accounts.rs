//! What each tenant has had from one disk.

use std::{collections::BTreeMap, time::Duration};

use ibis_protocol::{Direction, Kind, Tenant, Weight, status::TenantStatus};

#[derive(Debug, Clone)]
pub struct Account {
    pub tenant: Tenant,
    pub weight: Weight,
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
            streams: 0,
            served_bytes: BTreeMap::new(),
            device_bytes: BTreeMap::new(),
            backlog_bytes: 0,
            waited: Duration::ZERO,
            last_used: Duration::ZERO,
        }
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
