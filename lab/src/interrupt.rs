//! Bounded waits that Ctrl-C ends with an error, so that a run unwinds through its clean-up.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

const POLL: Duration = Duration::from_millis(100);

/// From now on, signals that would end this process end its waits instead.
pub(crate) fn catch_signals() -> Result<()> {
    static INSTALLED: Mutex<bool> = Mutex::new(false);
    let mut installed = INSTALLED.lock().unwrap_or_else(PoisonError::into_inner);
    if !*installed {
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            signal_hook::flag::register_usize(signal, CAUGHT.clone(), signal as usize)?;
        }
        *installed = true;
    }
    Ok(())
}

/// The number of the signal that asked this process to stop, if one did.
pub fn caught_signal() -> Option<u8> {
    Some(CAUGHT.load(Ordering::Relaxed) as u8).filter(|&signal| signal != 0)
}

pub(crate) fn check() -> Result<()> {
    ensure!(caught_signal().is_none(), "interrupted");
    Ok(())
}

/// Calls `probe` ten times a second until it has a value, it fails, `limit` passes or a signal comes.
pub fn wait_for<T>(
    what: &str,
    limit: Duration,
    mut probe: impl FnMut() -> Result<Option<T>>,
) -> Result<T> {
    let start = Instant::now();
    loop {
        check()?;
        if let Some(value) = probe()? {
            return Ok(value);
        }
        ensure!(
            start.elapsed() < limit,
            "gave up after {} s of waiting for {what}",
            limit.as_secs()
        );
        std::thread::sleep(POLL);
    }
}

/// Sleeps for `length`, unless a signal comes.
pub fn pause(length: Duration) -> Result<()> {
    let start = Instant::now();
    wait_for("time to pass", Duration::MAX, || {
        Ok((start.elapsed() >= length).then_some(()))
    })
}

/// Retries a step of the clean-up, which no signal may cut short.
pub(crate) fn insist(limit: Duration, mut step: impl FnMut() -> Result<()>) -> Result<()> {
    let start = Instant::now();
    loop {
        match step() {
            Err(_) if start.elapsed() < limit => std::thread::sleep(POLL),
            outcome => return outcome,
        }
    }
}
