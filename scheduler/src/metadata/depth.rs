//! How many calls may run at once.
//!
//! A NameNode has far more handlers than it can keep busy. The rest wait for its lock or for a CPU,
//! first come first served, where a job with more threads gets more. So the depth is twice the
//! number of handlers that are getting somewhere: enough to leave neither the lock nor a CPU idle.
//! A handler that waits for anything else, such as a journal, counts as getting somewhere.

use std::time::Duration;

const HEADROOM: f64 = 2.0;
const LEAST: f64 = 2.0;
/// One tick's figures are rough, since a call's wait for the lock is known only when it ends.
const SMOOTHING: f64 = 0.5;

#[derive(Debug)]
pub(super) struct Depth {
    depth: f64,
    ticked_at: Duration,
    noted_at: Duration,
    /// Handlers' seconds with a call, since the last tick.
    busy: f64,
    lock_wait: Duration,
}

impl Depth {
    pub fn new(now: Duration) -> Self {
        Self {
            depth: f64::INFINITY,
            ticked_at: now,
            noted_at: now,
            busy: 0.0,
            lock_wait: Duration::ZERO,
        }
    }

    pub fn get(&self) -> usize {
        self.depth.round() as usize
    }

    /// `running` calls have run since this was last called.
    pub fn note(&mut self, now: Duration, running: usize) {
        self.busy += now.saturating_sub(self.noted_at).as_secs_f64() * running as f64;
        self.noted_at = self.noted_at.max(now);
    }

    pub fn add_lock_wait(&mut self, wait: Duration) {
        self.lock_wait += wait;
    }

    pub fn on_tick(&mut self, now: Duration, most: usize, cpu_wait: Duration) {
        let seconds = now.saturating_sub(self.ticked_at).as_secs_f64();
        if seconds == 0.0 {
            return;
        }
        let busy = self.busy / seconds;
        // Not their sum: a handler that is woken for the lock then waits for a CPU, as part of both.
        let stalled = (self.lock_wait.max(cpu_wait).as_secs_f64() / seconds).min(busy);
        let (depth, wanted) = (self.depth.min(most as f64), HEADROOM * (busy - stalled));
        self.depth = if wanted >= depth {
            wanted
        } else if stalled >= 1.0 && wanted < busy {
            depth + SMOOTHING * (wanted - depth)
        } else if busy < depth / HEADROOM {
            // There is no load to go by, and the next burst should not find the way narrow.
            depth + 1.0
        } else {
            depth
        }
        .max(LEAST);
        (self.ticked_at, self.busy, self.lock_wait) = (now, 0.0, Duration::ZERO);
    }
}
