//! The modelled device.

use std::{ops::Range, time::Duration};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::DiskModel;

pub(crate) struct Device {
    model: DiskModel,
    noise: Xoshiro256PlusPlus,
    free_at: Vec<Duration>,
    /// The file and offset at which the last request ended.
    head: (u64, u64),
}

impl Device {
    pub fn new(model: DiskModel, seed: u64) -> Self {
        Self {
            free_at: vec![Duration::ZERO; model.channels.max(1)],
            noise: Xoshiro256PlusPlus::seed_from_u64(seed),
            model,
            head: (0, 0),
        }
    }

    /// Queues a request, and returns when it will be served.
    pub fn submit(&mut self, now: Duration, file: u64, range: Range<u64>) -> Range<Duration> {
        let seconds = (range.end - range.start) as f64 / self.model.bytes_per_s as f64;
        let mut service = Duration::from_secs_f64(seconds);
        if std::mem::replace(&mut self.head, (file, range.end)) != (file, range.start) {
            service += self.model.seek;
        }
        self.free_at.sort();
        let start = self.free_at[0].max(now);
        self.free_at[0] = start + service.mul_f64(self.noise.random_range(0.8..1.2));
        start..self.free_at[0]
    }

    /// When everything submitted so far will be done.
    pub fn idle_at(&self) -> Duration {
        self.free_at.iter().copied().max().unwrap_or_default()
    }
}
