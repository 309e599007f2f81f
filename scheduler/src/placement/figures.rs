//! The disks' figures at one moment, by volume.

use std::{borrow::Borrow, collections::BTreeMap, time::Duration};

use super::load::{Load, space_factor};

/// Older figures count as none.
pub const STALE_AFTER: Duration = Duration::from_secs(6);

/// One disk's figures, and the volumes that it holds.
#[derive(Debug, Clone, PartialEq)]
pub struct Sighting<K> {
    /// Each volume, and the part of its space that is in use.
    pub volumes: Vec<(K, f64)>,
    /// The disk.
    pub load: Load,
    /// How old the figures are.
    pub age: Duration,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Volume {
    pub disk: usize,
    pub rivals: f64,
    pub space_factor: f64,
    stale_at: Duration,
}

/// Made apart from a [`Placer`](super::Placer), so that no choice has to wait meanwhile.
#[derive(Debug)]
pub struct Figures<K> {
    pub(super) volumes: BTreeMap<K, Volume>,
    pub(super) disks: usize,
    pub(super) median_rivals: f64,
    /// Those at work, on all disks.
    pub(super) streams: f64,
}

impl<K: Ord> Figures<K> {
    /// Leaves out what is stale already.
    pub fn new(now: Duration, sightings: impl IntoIterator<Item = Sighting<K>>) -> Self {
        let (mut volumes, mut all_rivals, mut streams) = (BTreeMap::new(), Vec::new(), 0.0);
        let is_usable = |it: &Sighting<K>| it.age < STALE_AFTER && !it.volumes.is_empty();
        for (disk, sighting) in sightings.into_iter().filter(is_usable).enumerate() {
            let rivals = sighting.load.rivals();
            volumes.extend(sighting.volumes.into_iter().map(|(key, fullness)| {
                let volume = Volume {
                    disk,
                    rivals,
                    space_factor: space_factor(fullness),
                    stale_at: now + STALE_AFTER - sighting.age,
                };
                (key, volume)
            }));
            streams += sighting.load.streams.max(0.0).min(rivals);
            all_rivals.push(rivals);
        }
        all_rivals.sort_by(f64::total_cmp);
        let middle = all_rivals.len().saturating_sub(1) / 2;
        Self {
            volumes,
            disks: all_rivals.len(),
            median_rivals: all_rivals.get(middle).copied().unwrap_or(0.0),
            streams,
        }
    }

    /// How many disks there are figures of.
    pub fn disks(&self) -> usize {
        self.disks
    }

    pub(super) fn fresh<Q>(&self, now: Duration, key: &Q) -> Option<Volume>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        (self.volumes.get(key).copied()).filter(|it| now < it.stale_at)
    }

    /// A node's volumes, if any has fresh figures.
    pub(super) fn known<Q>(&self, now: Duration, keys: &[&Q]) -> Option<Vec<Volume>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let volumes = Vec::from_iter(keys.iter().filter_map(|key| self.fresh(now, *key)));
        (!volumes.is_empty()).then_some(volumes)
    }
}
