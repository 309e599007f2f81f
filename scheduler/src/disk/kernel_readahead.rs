//! The kernel's own readahead, which a scattered call can set off.
//!
//! Threads that stride through one file look scattered to us, and sequential to the kernel. What it
//! reads for them takes no slot, and they wait for it with nothing queued. The disk would look free,
//! and a rival's calls would go at once, however far that rival is beyond its share. So a tenant
//! keeps its place in line for as long as its readahead may take.

use std::{collections::BTreeMap, time::Duration};

use super::{
    Disk, PageCache, TenantId,
    admission::{Purpose, Request},
    dispatch::OVERDUE_AFTER,
};
use crate::KIB;

/// Half of Linux's default readahead. Less is the filesystem's own reading.
const LEAST_BYTES: u64 = 64 * KIB;
/// Bounds the harm of taking the disk for slower than it is.
const LONGEST: Duration = Duration::from_secs(1);
/// Below this utilization the disk has time for the rival too, whatever we expected.
const FULL: f64 = 0.9;
/// Nobody waits for this long after that, or a slow reader would idle the disk every other tick.
const RESPITE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct KernelReadahead {
    /// Until when each tenant is taken to be waiting for some.
    ends: BTreeMap<TenantId, Duration>,
    respite_ends: Duration,
}

impl KernelReadahead {
    pub fn on_utilization(&mut self, now: Duration, busy: f64) {
        if busy < FULL {
            self.respite_ends = now + RESPITE;
            self.ends.clear();
        }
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
        let is_wanted = self.is_contended()
            && self.tuning.policy.is_fair()
            && self.limit(tenant).is_none()
            && self.fills_disk(bytes);
        if bytes < LEAST_BYTES || !is_wanted || now < self.kernel_readahead.respite_ends {
            return;
        }
        // We hear of its next only once that call has its data, which every rival's may precede.
        let turns = self.active.len() as u32 + 1;
        let each = self.capacity.time_for(bytes).min(LONGEST) + self.seek.time();
        let end = self.kernel_readahead.ends.entry(tenant).or_default();
        *end = (now + (each * turns).min(LONGEST)).max(*end);
    }

    /// Only a call can flood the device. Whoever is behind it in line waits too, as behind any turn.
    pub(super) fn yields_to_kernel_readahead(&self, now: Duration, request: Request) -> bool {
        let tenant = &self.tenants[request.tenant.0];
        let is_before = |&rival| self.queue.place(rival) < self.queue.place(request.tenant);
        request.purpose == Purpose::Call
            && tenant.terms.latency.is_none()
            && now < tenant.waiting_since + OVERDUE_AFTER
            && self.kernel_readahead.ends.keys().any(is_before)
    }
}
