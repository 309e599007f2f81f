//! The kernel's own readahead, which a scattered call can set off.
//!
//! Threads that stride through one file look scattered to us, and sequential to the kernel. What it
//! reads for them takes no slot, and they wait for it with nothing queued. The disk would look free,
//! and a rival's calls would go at once, however far that rival is beyond its share. So a tenant
//! keeps its place in line for as long as its readahead should take.

use std::{collections::BTreeMap, time::Duration};

use super::{
    Disk, PageCache, TenantId,
    admission::{Purpose, Request},
};
use crate::KIB;

/// Linux's default readahead. Less is a call's own data, or the filesystem's.
const LEAST_BYTES: u64 = 128 * KIB;
/// Bounds the harm of taking the disk for slower than it is.
const LONGEST: Duration = Duration::from_millis(500);
/// Below this utilization the disk has time for the rival too, whatever we expected.
const FULL: f64 = 0.9;

#[derive(Debug, Default)]
pub(super) struct KernelReadahead {
    /// When the device should be through with each tenant's.
    ends: BTreeMap<TenantId, Duration>,
    disk_has_time: bool,
}

impl KernelReadahead {
    pub fn on_utilization(&mut self, busy: f64) {
        self.disk_has_time = busy < FULL;
    }

    pub fn expire(&mut self, now: Duration) {
        self.ends.retain(|_, end| *end > now);
    }

    pub fn forget(&mut self, tenant: TenantId) {
        self.ends.remove(&tenant);
    }

    pub fn next_end(&self) -> Option<Duration> {
        self.ends.values().copied().min()
    }
}

impl<F: PageCache + Clone> Disk<F> {
    /// A call of `tenant` has sent `bytes` to the device that it may not have waited for.
    pub(super) fn note_kernel_readahead(&mut self, now: Duration, tenant: TenantId, bytes: u64) {
        if bytes < LEAST_BYTES || !self.is_contended() || !self.tuning.policy.is_fair() {
            return;
        }
        let ends = &mut self.kernel_readahead.ends;
        let starts = ends.values().copied().fold(now, Duration::max);
        let end = starts.saturating_add(self.capacity.time_for(bytes) + self.seek.time());
        ends.insert(tenant, end.min(now + LONGEST));
    }

    /// Windows need not yield: they take slots, so their tenant cannot flood the device.
    pub(super) fn yields_to_kernel_readahead(&self, request: Request) -> bool {
        let is_before = |&rival| self.queue.place(rival) < self.queue.place(request.tenant);
        request.purpose == Purpose::Call
            && !self.kernel_readahead.disk_has_time
            && self.kernel_readahead.ends.keys().any(is_before)
    }
}
