//! What a job asks for.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Weight;

/// What a job asks for. Whatever is `None` is left to the defaults.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JobPolicy {
    /// Its claim on a contended disk.
    pub weight: Option<Weight>,
    /// It gets no more, even from idle disks.
    pub limit_bytes_per_s: Option<u64>,
    /// It gets this much if it asks for it, whatever its weight.
    pub floor_bytes_per_s: Option<u64>,
    /// The target for its small requests.
    pub latency: Option<Duration>,
}

impl JobPolicy {
    /// With whatever it leaves unset taken from `fallback`.
    #[must_use]
    pub fn or(self, fallback: Self) -> Self {
        Self {
            weight: self.weight.or(fallback.weight),
            limit_bytes_per_s: self.limit_bytes_per_s.or(fallback.limit_bytes_per_s),
            floor_bytes_per_s: self.floor_bytes_per_s.or(fallback.floor_bytes_per_s),
            latency: self.latency.or(fallback.latency),
        }
    }

    /// Without the terms that are 0, which stands for "none", and with its floor under its cap.
    #[must_use]
    pub fn in_force(self) -> Self {
        let limit = self.limit_bytes_per_s.filter(|&rate| rate > 0);
        let floor = self.floor_bytes_per_s.filter(|&rate| rate > 0);
        Self {
            weight: self.weight,
            limit_bytes_per_s: limit,
            floor_bytes_per_s: floor.map(|floor| floor.min(limit.unwrap_or(floor))),
            latency: self.latency.filter(|time| !time.is_zero()),
        }
    }
}
