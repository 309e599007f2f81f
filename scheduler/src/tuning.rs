//! What the admin and the machine tell a disk's scheduler.

use std::time::Duration;

use crate::{KIB, MIB};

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
}

/// One disk's parameters. `None` leaves a value to the scheduler.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// When false, every stream runs freely.
    pub enforce: bool,
    /// The policy.
    pub policy: Policy,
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
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            enforce: true,
            policy: Policy::SfqD2,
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
        }
    }
}
