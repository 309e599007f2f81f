//! When to enforce: while several tenants, or one that gives way, use a disk that is short of time.

use std::time::Duration;

use super::{Disk, PageCache, TenantId};
use crate::FlowId;

/// A tenant competes for this long after its last I/O, which bridges the gap between two blocks.
const ACTIVE_FOR: Duration = Duration::from_secs(2);
/// The utilization from which requests start to queue behind each other.
const PRESSED: f64 = 0.5;
/// The utilization that keeps a disk pressed. The gap keeps us from flapping.
const STILL_PRESSED: f64 = 0.3;
const PRESSED_FOR: Duration = Duration::from_secs(3);

impl<F: PageCache + Clone> Disk<F> {
    /// The part of the last tick for which the device had work, anybody's. Pass 1 if unknown.
    pub fn on_utilization(&mut self, now: Duration, busy: f64) {
        self.kernel_readahead.on_utilization(now, busy);
        if busy
            >= if self.pressed_at.is_some() {
                STILL_PRESSED
            } else {
                PRESSED
            }
        {
            self.pressed_at = Some(now);
        }
        self.pressed_at.take_if(|at| now > *at + PRESSED_FOR);
        if self.review_contention(now) {
            self.on_new_rules(now);
        }
    }

    /// What the device moved in the last tick, for anybody. While tenants run freely, the kernel's
    /// own readahead and write-back share the disk with the windows, and would make it look slow.
    pub fn on_traffic(&mut self, bytes: u64) {
        self.device_read_bytes = Some(bytes);
        self.capacity.on_traffic(bytes, !self.is_contended());
    }

    pub(super) fn mark_active(&mut self, now: Duration, tenant: TenantId) {
        self.tenants[tenant.0].last_active = now;
        if self.active.insert(tenant) {
            self.count_active(tenant);
            if self.review_contention(now) {
                self.on_new_rules(now);
            }
        }
    }

    fn count_active(&mut self, tenant: TenantId) {
        self.active_weight += u64::from(self.queue.weight(tenant));
        let targets = [self.latency_target, self.tenants[tenant.0].terms.latency];
        self.latency_target = targets.into_iter().flatten().min();
    }

    pub(super) fn expire_activity(&mut self, now: Duration) {
        let mut active = std::mem::take(&mut self.active);
        active.retain(|&id| {
            let tenant = &self.tenants[id.0];
            // A tenant with a latency target may make one call a minute, and wants that one guarded.
            let on_guard = tenant.terms.latency.is_some() && !tenant.streams.is_empty();
            now < tenant.last_active + ACTIVE_FOR || tenant.requests > 0 || on_guard
        });
        (self.active_weight, self.latency_target) = (0, None);
        active.iter().for_each(|&tenant| self.count_active(tenant));
        self.active = active;
        if self.review_contention(now) {
            self.on_new_rules(now);
        }
        let credit_bytes = if self.is_contended() {
            self.credit_bytes()
        } else {
            0
        };
        self.queue.set_credit(credit_bytes, self.active_weight);
    }

    pub(super) fn gives_way(&self, tenant: TenantId) -> bool {
        self.tenants[tenant.0].terms.gives_way
    }

    /// Returns whether the answer changed.
    pub(super) fn review_contention(&mut self, now: Duration) -> bool {
        // One burst can break a latency target, so a tenant that has one is never left unguarded.
        let pressed = self.pressed_at.is_some() || self.latency_target.is_some();
        let worth_it = pressed || !self.tuning.step_aside;
        // A newcomer can overtake a backlog, but not readahead that is at the device already.
        let keeps_ready =
            self.open_readers > 0 && self.active.first().is_some_and(|&id| self.gives_way(id));
        let has_choice =
            self.orders_whole_disk() && !self.active.is_empty() && self.streams.len() > 1;
        let has_rival = self.active.len() > 1 || keeps_ready || has_choice;
        let contended = self.tuning.enforce && has_rival && worth_it;
        let changed = contended != self.is_contended();
        if changed {
            self.contended_since = contended.then_some(now);
        }
        changed
    }

    /// Brings every stream under the rules that hold from now on.
    pub(super) fn on_new_rules(&mut self, now: Duration) {
        for tenant in Vec::from_iter(self.tenants.iter().map(|(index, _)| FlowId(index))) {
            self.on_new_rules_for(now, tenant);
        }
    }

    pub(super) fn on_new_rules_for(&mut self, now: Duration, tenant: TenantId) {
        self.follow_budget(tenant);
        for id in self.tenants[tenant.0].streams.clone() {
            if let Some(stream) = self.streams.get_mut(&id) {
                stream.granted = None;
            }
            self.pace(now, id);
        }
        self.unpark(now, tenant);
    }
}
