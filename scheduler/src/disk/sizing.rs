//! How large windows, look-ahead and budgets are, from the disk's speed and the node's totals.

use std::time::Duration;

use super::{Disk, PageCache, Tenant};
use crate::{MIB, read_ahead::Sizes};

/// Long enough that a seek costs a hard disk a small part of it, short enough to wait behind.
const TURN: Duration = Duration::from_millis(32);
/// Less leaves a heavy tenant with nothing queued whenever its process stalls for a moment.
const QUEUED_BYTES: u64 = 16 * MIB;
/// How much disk time tenants can make up for after a pause.
const CREDIT: Duration = Duration::from_secs(2);
/// The backlog of a writer with the cluster to itself: about what it could leave without IBIS.
const LONE_BACKLOG: Duration = Duration::from_secs(4);
/// The backlog of a lone writer while other jobs run, since they would have to wait behind it.
const WARY_BACKLOG: Duration = Duration::from_secs(1);

impl<F: PageCache + Clone> Disk<F> {
    pub(super) fn window_bytes(&self) -> u64 {
        let learned = || 1 << self.capacity.bytes_in(TURN).clamp(MIB, 4 * MIB).ilog2();
        self.tuning.window_bytes.unwrap_or_else(learned).max(1)
    }

    pub(super) fn credit_bytes(&self) -> u64 {
        self.capacity.bytes_in(CREDIT)
    }

    /// What one tenant needs queued to fill every slot by itself, with as much again to follow.
    fn queued_bytes(&self) -> u64 {
        QUEUED_BYTES.max(2 * u64::from(self.depth()) * self.window_bytes())
    }

    pub(super) fn read_sizes(&self) -> Sizes {
        let share = self.tuning.look_ahead_total_bytes / self.open_readers.max(1);
        // Past the total, windows shrink too, down to the size of an HDFS packet.
        let window = self.window_bytes().min(1 << share.max(MIB / 16).ilog2());
        Sizes {
            window,
            look_ahead: self.queued_bytes().min(share).max(window),
            kernel_reach: self.tuning.kernel_reach_bytes,
        }
    }

    pub(super) fn dirty_budget_bytes(&self, tenant: &Tenant) -> u64 {
        // Each writer fills one window while another is written back.
        let for_writers = 2 * tenant.open_writers * self.window_bytes();
        let wanted = self.tuning.dirty_budget_bytes;
        let wanted = wanted.unwrap_or_else(|| self.queued_bytes().max(for_writers));
        if self.is_contended() {
            let share = self.tuning.dirty_total_bytes / self.active.len().max(1) as u64;
            wanted.min(share.max(MIB))
        } else if self.tuning.rivals_expected {
            self.capacity.bytes_in(WARY_BACKLOG).max(2 * wanted)
        } else {
            self.capacity.bytes_in(LONE_BACKLOG).max(2 * wanted)
        }
    }
}
