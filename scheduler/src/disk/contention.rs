//! When to enforce. A lone tenant is left alone, and the first rival's first request ends that.

use std::time::Duration;

use super::{Disk, PageCache, StreamId, TenantId};

/// A tenant competes for this long after its last I/O, which bridges the gap between two blocks.
const ACTIVE_FOR: Duration = Duration::from_secs(2);

impl<F: PageCache + Clone> Disk<F> {
    pub(super) fn mark_active(&mut self, now: Duration, tenant: TenantId) {
        self.tenants[tenant.0].last_active = now;
        if self.active.insert(tenant) && self.review_contention(now) {
            self.on_new_rules(now);
        }
    }

    pub(super) fn expire_activity(&mut self, now: Duration) {
        self.active.retain(|&id| {
            let tenant = &self.tenants[id.0];
            now < tenant.last_active + ACTIVE_FOR
                || tenant.in_flight > 0
                || self.queue.is_backlogged(id)
        });
        if self.review_contention(now) {
            self.on_new_rules(now);
        }
        let weights = self
            .active
            .iter()
            .map(|&id| u64::from(self.queue.weight(id)));
        let total_weight = weights.sum();
        let credit_bytes = if self.is_contended() {
            self.credit_bytes()
        } else {
            0
        };
        self.queue.set_credit(credit_bytes, total_weight);
    }

    /// Returns whether the answer changed.
    pub(super) fn review_contention(&mut self, now: Duration) -> bool {
        let contended = self.tuning.enforce && self.active.len() > 1;
        let changed = contended != self.is_contended();
        if changed {
            self.contended_since = contended.then_some(now);
        }
        changed
    }

    /// Brings every stream under the rules that hold from now on.
    pub(super) fn on_new_rules(&mut self, now: Duration) {
        let tenants: Vec<usize> = self.tenants.iter().map(|(index, _)| index).collect();
        for index in tenants {
            let budget_bytes = self.dirty_budget_bytes(&self.tenants[index]);
            self.tenants[index].backlog.on_new_budget(budget_bytes);
        }
        let streams: Vec<StreamId> = self.streams.keys().copied().collect();
        for id in streams {
            if let Some(stream) = self.streams.get_mut(&id) {
                stream.granted = None;
            }
            self.pace(now, id);
        }
    }
}
