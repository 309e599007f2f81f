//! How large windows, runs, look-ahead and budgets are, from what the disk has shown of itself.

use std::time::Duration;

use super::{Disk, PageCache, TenantId};
use crate::{KIB, MIB, capacity::Capacity, read_ahead::Sizes, seek::Seek};

/// A window's time: long beside the agent's own work, short to wait behind.
const WINDOW: Duration = Duration::from_millis(16);
const MIN_WINDOW_BYTES: u64 = MIB;
const MAX_WINDOW_BYTES: u64 = 4 * MIB;
/// However tight a latency target is, the other tenants keep two windows of this size.
const MIN_GUARDED_WINDOW_BYTES: u64 = 128 * KIB;
/// A run lasts this many seeks, so that switching between files costs a hard disk 3% of its time.
const SEEKS_PER_RUN: u32 = 36;
pub(super) const LONGEST_RUN: Duration = Duration::from_millis(250);
/// A light tenant's runs are cut so that each of its streams gets one this often.
const ROTATION: Duration = Duration::from_secs(6);
/// A tenant with a limit moves in steps of about this long, and reads a few of them ahead.
const LIMITED_STEP: Duration = Duration::from_millis(50);
/// Less leaves a heavy tenant with nothing queued whenever its process stalls for a moment.
const QUEUED_BYTES: u64 = 16 * MIB;
/// A writer may queue this much of its share. While a heavy one has nothing queued, a light one
/// takes many seconds' worth of its own, which is more than can be made up for.
const WRITER_STALL: Duration = Duration::from_secs(1);
/// How much disk time tenants can make up for after a pause.
const CREDIT: Duration = Duration::from_secs(2);
/// The backlog of a writer with the cluster to itself: about what it could leave without IBIS.
const LONE_BACKLOG: Duration = Duration::from_secs(6);
/// The backlog of an unopposed writer while other jobs run, since they may have to wait behind it.
const WARY_BACKLOG: Duration = Duration::from_secs(1);

pub(super) fn round_down(bytes: u64) -> u64 {
    1 << bytes.max(1).ilog2()
}

/// What sizes are made from. Each figure holds still until it is well off: a budget that followed
/// every wobble of an estimate would make its writers stop and go.
#[derive(Debug)]
pub(super) struct Scale {
    pub window_bytes: u64,
    run_bytes: u64,
    rotation_bytes: u64,
}

impl Scale {
    pub fn new(capacity: &Capacity, seek: &Seek) -> Self {
        let window_bytes = capacity
            .bytes_in(WINDOW)
            .clamp(MIN_WINDOW_BYTES, MAX_WINDOW_BYTES);
        let run = (seek.time() * SEEKS_PER_RUN).min(LONGEST_RUN);
        Self {
            window_bytes: round_down(window_bytes),
            run_bytes: if seek.is_mechanical() {
                capacity.bytes_in(run)
            } else {
                0
            },
            rotation_bytes: capacity.bytes_in(ROTATION),
        }
    }

    /// What `share` of the disk moves in `time`.
    fn share_bytes(&self, share: f64, time: Duration) -> u64 {
        (self.rotation_bytes as f64 * share * time.div_duration_f64(ROTATION)) as u64
    }

    pub fn review(&mut self, capacity: &Capacity, seek: &Seek) {
        let fresh = Self::new(capacity, seek);
        let is_off = |old: u64, new: u64| old.abs_diff(new) > old / 4;
        if is_off(self.rotation_bytes, fresh.rotation_bytes)
            || is_off(self.run_bytes, fresh.run_bytes)
        {
            *self = fresh;
        }
    }
}

impl<F: PageCache + Clone> Disk<F> {
    /// How many windows may be at the device at once.
    pub fn depth(&self) -> u32 {
        let guarded = self
            .guarded_bytes()
            .map(|bytes| (bytes / self.window_bytes()).max(2));
        u64::from(self.depth.depth()).min(guarded.unwrap_or(u64::MAX)) as u32
    }

    /// The most that may be at the device, for a small request behind it to meet its target.
    pub(super) fn guarded_bytes(&self) -> Option<u64> {
        let target = self.latency_target.filter(|_| self.is_contended())?;
        // One seek is the request's own, and one that of the windows before it.
        Some(
            self.capacity
                .bytes_in(target.saturating_sub(2 * self.seek.time())),
        )
    }

    pub(super) fn window_bytes(&self) -> u64 {
        let window = self
            .tuning
            .window_bytes
            .unwrap_or(self.scale.window_bytes)
            .max(1);
        let guarded = self
            .guarded_bytes()
            .map(|bytes| (bytes / 2).max(MIN_GUARDED_WINDOW_BYTES));
        window.min(guarded.map_or(u64::MAX, round_down))
    }

    /// A seek's time, as the bytes that the disk could have moved instead.
    pub(super) fn seek_bytes(&self) -> u64 {
        let by_mean_speed = || self.capacity.bytes_in(self.seek.time());
        self.seek.in_bytes().unwrap_or_else(by_mean_speed)
    }

    /// How long one stream keeps a disk that has an arm. Zero on any other.
    pub(super) fn full_run_bytes(&self) -> u64 {
        if self.tuning.policy.is_fair() {
            self.scale.run_bytes
        } else {
            0
        }
    }

    fn share_of(&self, tenant: TenantId) -> f64 {
        (f64::from(self.queue.weight(tenant)) / self.active_weight.max(1) as f64).min(1.0)
    }

    /// One user's part of a total that `all` use, of which `own` are the tenant's. Half goes by
    /// weight, since it is the fast tenants that run dry.
    fn part_of(&self, total_bytes: u64, tenant: TenantId, own: u64, all: u64) -> u64 {
        let half = total_bytes / 2;
        let by_weight = (half as f64 * self.share_of(tenant)) as u64;
        half / all.max(1) + by_weight / own.max(1)
    }

    pub(super) fn run_bytes(&self, tenant: TenantId) -> u64 {
        let full = self.full_run_bytes();
        if full == 0 {
            return 0;
        }

        let state = &self.tenants[tenant.0];
        let by_weight = self.scale.share_bytes(self.share_of(tenant), ROTATION);
        let by_floor = state.floor.map_or(0, |floor| floor.bytes_in(ROTATION));
        let streams = state.streams.len() as u64 - state.closed_writers;
        full.min(by_weight.max(by_floor) / streams.max(1))
    }

    /// A filesystem places data as it is written back, a window at a time. On a disk with an arm, small
    /// windows would leave files in small pieces, at a seek for each.
    pub(super) fn write_window_bytes(&self, tenant: TenantId) -> u64 {
        let may_grow = self.tuning.window_bytes.is_none() && self.guarded_bytes().is_none();
        let large = if may_grow {
            self.run_bytes(tenant).min(MAX_WINDOW_BYTES)
        } else {
            0
        };
        round_down(large).max(self.window_bytes())
    }

    /// A light tenant's run puts it far ahead, which the others' pauses must not make the queue forget.
    pub(super) fn credit_bytes(&self) -> u64 {
        let lead = |&id: &TenantId| {
            self.full_run_bytes()
                .saturating_mul(self.active_weight / u64::from(self.queue.weight(id).max(1)))
                .min(self.scale.rotation_bytes)
        };
        self.capacity.bytes_in(CREDIT) + self.active.iter().map(lead).max().unwrap_or(0)
    }

    pub(super) fn limited_step_bytes(&self, tenant: TenantId) -> Option<u64> {
        Some(round_down(
            self.limit(tenant)?.bytes_in(LIMITED_STEP).max(16 * KIB),
        ))
    }

    /// What one tenant needs queued to fill every slot by itself, with as much again to follow.
    fn queued_bytes(&self, window_bytes: u64) -> u64 {
        QUEUED_BYTES.max((2 * u64::from(self.depth.usual()) + 1) * window_bytes)
    }

    /// A reader that is `running` goes on past the usual look-ahead. It then has a whole run's data
    /// to use up before it needs the disk again, and a slow one does not cost a seek for each window.
    pub(super) fn read_sizes(&self, tenant: TenantId, running: bool) -> Sizes {
        let total = self.tuning.look_ahead_total_bytes;
        let own_readers = self.tenants[tenant.0].open_readers();
        let share = self.part_of(total, tenant, own_readers, self.open_readers);
        let step = self.limited_step_bytes(tenant).unwrap_or(u64::MAX);
        // Past the total, windows shrink too, down to the size of an HDFS packet.
        let window = self
            .window_bytes()
            .min(round_down(share.max(64 * KIB)))
            .min(step);
        let beyond_bytes = match self.seek.is_mechanical() {
            true => u64::from(running) * self.full_run_bytes(),
            // A reader of huge pages is kept this far back from the end of them.
            false => self.tuning.kernel_reach_bytes,
        };
        let wanted = self.queued_bytes(self.window_bytes()) + beyond_bytes;
        Sizes {
            window,
            look_ahead: wanted.min(share).min(step.saturating_mul(4)).max(window),
            kernel_reach: self.tuning.kernel_reach_bytes,
        }
    }

    pub(super) fn dirty_budget_bytes(&self, tenant: TenantId) -> u64 {
        // Each writer fills one turn while another is written back.
        let window_bytes = self.write_window_bytes(tenant);
        let each = self.run_bytes(tenant).max(2 * window_bytes);
        let needed = || {
            self.queued_bytes(window_bytes)
                .max(self.scale.share_bytes(self.share_of(tenant), WRITER_STALL))
                .max(self.tenants[tenant.0].open_writers * each)
        };
        let wanted = self.tuning.dirty_budget_bytes.unwrap_or_else(needed);
        if self.is_contended() {
            let total = self.tuning.dirty_total_bytes;
            let share = self.part_of(total, tenant, 1, self.active.len() as u64);
            wanted.min(share.max(MIB))
        } else if self.tuning.rivals_expected || self.active.len() > 1 {
            self.capacity.bytes_in(WARY_BACKLOG).max(wanted)
        } else {
            self.capacity.bytes_in(LONE_BACKLOG).max(wanted)
        }
    }
}
