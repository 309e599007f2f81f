//! A schedule at a fixed rate, for limits and minimum rates.

use std::time::Duration;

/// Keeps the moment at which the bytes counted so far would be through, at the rate.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rate {
    bytes_per_s: u64,
    /// How much of an idle spell can be made up for.
    burst: Duration,
    due: Duration,
}

/// No single amount puts the schedule off for longer, whatever a client claims.
const LONGEST_STEP_SECONDS: f64 = 600.0;

impl Rate {
    pub fn new(now: Duration, bytes_per_s: u64, burst: Duration) -> Self {
        Self {
            burst,
            bytes_per_s: bytes_per_s.max(1),
            due: now,
        }
    }

    /// When the next bytes are due.
    pub fn due(&self) -> Duration {
        self.due
    }

    pub fn bytes_in(&self, time: Duration) -> u64 {
        (self.bytes_per_s as f64 * time.as_secs_f64()) as u64
    }

    pub fn count(&mut self, now: Duration, bytes: u64) {
        self.due = self.due.max(now.saturating_sub(self.burst)) + self.time_for(bytes);
    }

    pub fn uncount(&mut self, bytes: u64) {
        self.due = self.due.saturating_sub(self.time_for(bytes));
    }

    /// Forgets whatever would put the next bytes after `latest`.
    pub fn bring_forward_to(&mut self, latest: Duration) {
        self.due = self.due.min(latest);
    }

    fn time_for(&self, bytes: u64) -> Duration {
        Duration::from_secs_f64((bytes as f64 / self.bytes_per_s as f64).min(LONGEST_STEP_SECONDS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_rest_earns_only_a_short_burst() {
        let now = Duration::from_secs(100);
        let mut rate = Rate::new(Duration::ZERO, 1000, Duration::from_millis(200));
        rate.count(now, 700);
        assert_eq!(rate.due(), now + Duration::from_millis(500));
        rate.uncount(500);
        assert_eq!(rate.due(), now);
    }
}
