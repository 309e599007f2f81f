//! What each tenant has received from this disk, for the totals over the cluster.

use std::time::Duration;

use super::{Disk, PageCache, TenantId};

/// The device runs ahead of readers, and they report in bursts, so one tick's counts never match.
const READ_EARLY: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Service {
    cost_bytes: u64,
    /// What it has read without turns in this tick, cached or not.
    free_read_bytes: u64,
}

impl Service {
    pub fn add(&mut self, cost_bytes: u64) {
        self.cost_bytes = self.cost_bytes.saturating_add(cost_bytes);
    }
}

impl<F: PageCache + Clone> Disk<F> {
    /// The cost of all that a tenant has had from this disk, with or without turns. It only grows.
    /// Buffered writes count when they are made, and cached reads do not count.
    pub fn cost_served(&self, tenant: TenantId) -> u64 {
        self.tenants[tenant.0].service.cost_bytes
    }

    /// How much of the last [`on_traffic`](Self::on_traffic) was read. Otherwise all of it may have been.
    pub fn on_read_traffic(&mut self, bytes: u64) {
        self.device_read_bytes = Some(bytes);
    }

    pub(super) fn note_read(&mut self, tenant: TenantId, bytes: u64) {
        if !self.is_paced(tenant) {
            let free = &mut self.tenants[tenant.0].service.free_read_bytes;
            *free = free.saturating_add(bytes);
        }
    }

    /// Nobody saw which of these reads were cached, so they count as far as the device was at work.
    pub(super) fn count_free_reads(&mut self) {
        let read = |id: &TenantId| self.tenants[id.0].service.free_read_bytes as f64;
        let all_bytes: f64 = self.active.iter().map(read).sum();
        let device_bytes = self.device_read_bytes.take().unwrap_or(u64::MAX);
        let device_bytes = device_bytes.saturating_add(self.read_early_bytes) as f64;
        let uncached = (device_bytes / all_bytes.max(1.0)).min(1.0);
        self.read_early_bytes = match self.is_contended() {
            true => 0,
            false => ((device_bytes - all_bytes) as u64).min(self.capacity.bytes_in(READ_EARLY)),
        };
        for id in &self.active {
            let service = &mut self.tenants[id.0].service;
            let bytes = std::mem::take(&mut service.free_read_bytes);
            service.add((bytes as f64 * uncached) as u64);
        }
    }
}
