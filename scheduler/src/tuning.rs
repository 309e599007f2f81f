//! What the admin and the machine tell a disk's scheduler.

use std::time::Duration;

use crate::{KIB, MIB, OrderPolicy};

/// How a disk orders and admits work.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// Start-time fair queueing, at a depth that follows the disk's latency.
    SfqD2,
    /// Start-time fair queueing, at a fixed depth.
    SfqD,
    /// Arrival order, at a fixed depth.
    Fifo,
    /// An order by files and offsets, at a fixed depth. It acts on a lone tenant's streams too.
    Ordered(OrderPolicy),
}

impl Policy {
    /// Whether it shares a disk by weight.
    pub fn is_fair(self) -> bool {
        matches!(self, Self::SfqD2 | Self::SfqD)
    }
}

/// One disk's parameters. `None` leaves a value to the scheduler.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// When false, every stream runs freely.
    pub enforce: bool,
    /// The policy.
    pub policy: Policy,
    /// What merges and sorts a tenant's calls within its turn, under a fair policy on a disk with an arm.
    pub share_order: Option<OrderPolicy>,
    /// The fixed depth, or the one from which [`Policy::SfqD2`] starts.
    pub depth: u32,
    /// The latency that [`Policy::SfqD2`] steers reads towards.
    pub read_reference: Option<Duration>,
    /// The latency that [`Policy::SfqD2`] steers write-back towards.
    pub write_reference: Option<Duration>,
    /// The size of one turn.
    pub window_bytes: Option<u64>,
    /// How much unwritten data a tenant may have on a contended disk.
    pub dirty_budget_bytes: Option<u64>,
    /// This disk's part of the node's total for data read ahead.
    pub look_ahead_total_bytes: u64,
    /// This disk's part of the node's total for unwritten data, while it is contended.
    pub dirty_total_bytes: u64,
    /// How far ahead of a reader the kernel reads by itself.
    pub kernel_reach_bytes: u64,
    /// Whether several jobs are running, so that a lone tenant may get a rival at any moment.
    pub rivals_expected: bool,
    /// Whether tenants run freely while the disk has time to spare.
    pub step_aside: bool,
    /// SFQ(D)+: small requests take part of a slot, and may pass large ones that wait for room.
    pub slots_by_size: bool,
    /// Whether to assume an arm, until reads show otherwise.
    pub rotational: bool,
    /// Where learning starts.
    pub prior: Option<Prior>,
}

/// A disk's measured behaviour. It only saves learning time: what the disk does overrules it.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Prior {
    /// Its sequential speed.
    pub bytes_per_s: u64,
    /// What a request costs for not continuing the previous one.
    pub seek: Duration,
    /// The latency of a 1 MiB read at the depth that just saturates it.
    pub read_reference: Duration,
    /// The same for a write.
    pub write_reference: Duration,
}

/// What a tenant is promised and allowed on one disk, besides its weight.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Terms {
    /// It gets no more, even from an idle disk. Cached reads do not count.
    pub limit_bytes_per_s: Option<u64>,
    /// It gets this much if it asks for it, whatever its weight.
    pub floor_bytes_per_s: Option<u64>,
    /// Its small requests should take no longer, as long as they stay within its share.
    pub latency: Option<Duration>,
    /// It never waits, and the other terms do not apply. It still counts as the others' rival.
    pub exempt: bool,
    /// It only fills idle time. So its reads take turns even with a busy disk to itself, which keeps the
    /// device's queue short for whoever comes, and it pauses for others' syncs.
    pub gives_way: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            enforce: true,
            policy: Policy::SfqD2,
            share_order: Some(OrderPolicy::Aioli),
            // One window at the device and one behind it, so that the device never waits for us.
            depth: 2,
            read_reference: None,
            write_reference: None,
            window_bytes: None,
            dirty_budget_bytes: None,
            look_ahead_total_bytes: 256 * MIB,
            dirty_total_bytes: 256 * MIB,
            kernel_reach_bytes: 256 * KIB,
            rivals_expected: false,
            step_aside: true,
            slots_by_size: true,
            rotational: true,
            prior: None,
        }
    }
}
