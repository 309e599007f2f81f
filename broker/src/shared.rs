//! The cluster's state at work: its lock, its clock and its file.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use axum::body::Bytes;
use ibis_settings::Settings;
use tokio::{
    sync::{Semaphore, watch},
    time::MissedTickBehavior,
};

use crate::{cluster::Cluster, orders::Orders, text::printable};

/// The off switch must not wait for a sick disk.
const SAVE_WITHIN: Duration = Duration::from_secs(2);

pub(crate) struct Shared {
    cluster: Mutex<Cluster>,
    started: Instant,
    /// Whether agents have other brokers to ask.
    pub one_of_several: bool,
    /// Walking the kernel's socket tables is slow on a busy host, so callers take turns.
    pub peer_checks: Semaphore,
    /// The ResourceManager mostly repeats itself, which needs no parsing.
    pub last_applications: Mutex<Bytes>,
    /// Wakes the reports that wait for news.
    pub changes: watch::Sender<()>,
    state_file: PathBuf,
    /// What the file holds. Locked for as long as it is being written.
    saved: Arc<tokio::sync::Mutex<Orders>>,
}

pub(crate) fn clock_ms() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |it| it.as_millis() as u64)
}

impl Shared {
    pub fn new(settings: Settings, state_file: PathBuf) -> Self {
        let orders = Orders::load(&state_file).inspect_err(|it| tracing::warn!("{it}"));
        // Not the time, which two brokers that start together share.
        let epoch = fastrand::u64(..);
        Self {
            one_of_several: settings.broker.addresses.len() > 1,
            saved: tokio::sync::Mutex::new(orders.clone().unwrap_or_default()).into(),
            cluster: Mutex::new(Cluster::new(settings, orders, epoch)),
            started: Instant::now(),
            peer_checks: Semaphore::new(1),
            last_applications: Mutex::default(),
            changes: watch::Sender::new(()),
            state_file,
        }
    }

    pub fn cluster(&self) -> MutexGuard<'_, Cluster> {
        self.cluster.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub async fn keep_time(&self) {
        let mut ticks = tokio::time::interval(Cluster::TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            self.cluster().on_tick(self.now());
            self.changes.send_replace(());
        }
    }

    /// Catches up with finished jobs, and tries again after a failure.
    pub async fn keep_saving(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            self.save().await;
        }
    }

    /// Writes the orders out if they have changed. Returns a warning if that fails.
    pub async fn save(&self) -> Option<String> {
        let write = async {
            let mut saved = self.saved.clone().lock_owned().await;
            let (orders, path) = (self.cluster().orders.clone(), self.state_file.clone());
            if orders == *saved {
                return Ok(false);
            }
            let write = move || orders.save(&path).map(|()| *saved = orders);
            tokio::task::spawn_blocking(write).await?.map(|()| true)
        };
        let outcome: std::io::Result<bool> = (tokio::time::timeout(SAVE_WITHIN, write).await)
            .unwrap_or_else(|late| Err(late.into()));
        let warning = match outcome {
            Ok(false) => return None,
            Ok(true) => None,
            Err(error) => Some(format!(
                "cannot write {} (ibis.broker.state-file), so overrides and modes may not survive a restart: {error}",
                printable(&self.state_file.to_string_lossy()),
            )),
        };
        let old = std::mem::replace(&mut self.cluster().storage_warning, warning.clone());
        warning
            .iter()
            .filter(|_| warning != old)
            .for_each(|it| tracing::warn!("{it}"));
        warning
    }
}
