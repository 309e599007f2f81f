//! What the agents know of the disks, by way of the broker.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use ibis_protocol::{
    disks::{ClusterDisks, DISKS_PATH},
    heat::{ClusterHeat, HEAT_PATH},
};
use ibis_settings::Settings;
use reqwest::Method;

use super::stop::Stop;
use crate::remote::ask_broker;

/// Agents that nobody was watching report within five seconds, and every second after that.
const WAKE_WITHIN: Duration = Duration::from_secs(6);
const POLL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Loads {
    pub disks: ClusterDisks,
    pub heat: ClusterHeat,
}

impl Loads {
    pub fn ask(settings: &Settings, stop: &Stop) -> Result<Self> {
        let ask_disks = || ask_broker::<ClusterDisks>(settings, Method::GET, DISKS_PATH, None);
        let mut disks = ask_disks()?;
        let (began, mut watched) = (Instant::now(), Duration::ZERO);
        let is_awake = |age_ms: u64, watched| Duration::from_millis(age_ms) < watched;
        while watched < WAKE_WITHIN && !disks.nodes.iter().all(|it| is_awake(it.age_ms, watched)) {
            stop.check()?;
            thread::sleep(POLL);
            watched = began.elapsed();
            disks = ask_disks()?;
        }
        (disks.nodes).retain(|it| is_awake(it.age_ms, WAKE_WITHIN));
        let heat = ask_broker(settings, Method::GET, HEAT_PATH, None)?;
        Ok(Self { disks, heat })
    }
}
