//! A rival that uses the CPU and leaves the disk alone.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

/// As many as a hog has tasks.
const THREADS: u32 = 6;
/// A thread that has been kept from the CPU makes up for this much of it, and no more.
const MOST_OWED_SECONDS: f64 = 0.1;

/// Threads that together use as many cores as they are told to.
#[derive(Default)]
pub struct Spinners {
    /// The bits of an `f64`.
    cores: AtomicU64,
    done: AtomicBool,
}

impl Spinners {
    /// Runs `work` beside them. They start idle.
    pub fn beside<T>(work: impl FnOnce(&Self) -> T) -> T {
        let spinners = Self::default();
        thread::scope(|scope| {
            for _ in 0..THREADS {
                scope.spawn(|| spinners.spin());
            }
            let outcome = work(&spinners);
            spinners.done.store(true, Relaxed);
            outcome
        })
    }

    pub fn use_cores(&self, cores: f64) {
        self.cores.store(cores.to_bits(), Relaxed);
    }

    fn spin(&self) {
        let (mut owed, mut then, mut used) = (0.0, Instant::now(), cpu_seconds());
        while !self.done.load(Relaxed) {
            let share = f64::from_bits(self.cores.load(Relaxed)) / f64::from(THREADS);
            let (now, used_now) = (Instant::now(), cpu_seconds());
            owed += share * (now - then).as_secs_f64() - (used_now - used);
            owed = owed.min(MOST_OWED_SECONDS);
            (then, used) = (now, used_now);
            if owed <= 0.0 {
                thread::sleep(Duration::from_millis(10));
            }
        }
    }
}

/// The calling thread's time on a CPU.
fn cpu_seconds() -> f64 {
    let text = std::fs::read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
    let nanoseconds = text.split(' ').next().and_then(|n| n.parse::<f64>().ok());
    nanoseconds.unwrap_or(0.0) / 1e9
}
