//! How much of one disk's time each block's readers take.

use std::{collections::BTreeMap, time::Duration};

/// A hard disk reads about 3,000 whole blocks in an hour.
const MAX_BLOCKS: usize = 8192;
/// After this many windows, under 2% of a block's heat is left.
const FORGET_AFTER_WINDOWS: u32 = 4;

/// A block's name on a DataNode.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct BlockKey {
    /// Tells the NameNodes of a federation apart.
    pub pool: u32,
    /// HDFS's id.
    pub id: i64,
}

/// One block's part in a [`Census`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BlockHeat {
    /// Which one.
    pub key: BlockKey,
    /// The part of the time for which it kept the disk busy.
    pub load: f64,
    /// The cost of all its reads that are remembered, unfaded.
    pub cost_bytes: u64,
}

/// A disk's load and its hottest blocks, over the same window.
#[derive(Debug, Clone, PartialEq)]
pub struct Census {
    /// The part of the time for which the disk had work.
    pub load: f64,
    /// What it moved in a second of work.
    pub bytes_per_busy_s: u64,
    /// The hottest first. Their loads add up to no more than the disk's.
    pub blocks: Vec<BlockHeat>,
}

#[derive(Debug, Default)]
struct Reads {
    /// As of `at`.
    faded_bytes: f64,
    at: Duration,
    cost_bytes: u64,
}

impl Reads {
    fn faded(&self, now: Duration, window: Duration) -> f64 {
        self.faded_bytes * kept(now.saturating_sub(self.at), window)
    }
}

fn kept(time: Duration, window: Duration) -> f64 {
    (-time.div_duration_f64(window)).exp()
}

/// Sums in which the past fades by a factor of e in each window. Its memory is bounded.
#[derive(Debug)]
pub struct Heat {
    window: Duration,
    blocks: BTreeMap<BlockKey, Reads>,
    ticked_at: Duration,
    swept_at: Duration,
    seconds: f64,
    busy_seconds: f64,
    device_bytes: f64,
    seek_bytes: f64,
}

impl Heat {
    /// For a disk whose clock starts at zero.
    pub fn new(window: Duration) -> Self {
        Self {
            window: window.max(Duration::from_secs(1)),
            blocks: BTreeMap::new(),
            ticked_at: Duration::ZERO,
            swept_at: Duration::ZERO,
            seconds: 0.0,
            busy_seconds: 0.0,
            device_bytes: 0.0,
            seek_bytes: 0.0,
        }
    }

    /// What has been counted fades at the new pace from here on.
    pub fn set_window(&mut self, window: Duration) {
        self.window = window.max(Duration::from_secs(1));
    }

    /// A reader goes to a block, in the time that `seek_bytes` would take to read.
    pub fn on_seek(&mut self, now: Duration, key: BlockKey, seek_bytes: u64) {
        self.seek_bytes += seek_bytes as f64;
        self.on_read(now, key, seek_bytes);
    }

    /// A reader has had `bytes` that were not in memory.
    pub fn on_read(&mut self, now: Duration, key: BlockKey, bytes: u64) {
        if self.blocks.len() >= MAX_BLOCKS && !self.blocks.contains_key(&key) {
            // A quarter at a time, so that the sort is rare and a newcomer has time to warm up.
            for (key, _) in self.ranked(now).split_off(MAX_BLOCKS * 3 / 4) {
                self.blocks.remove(&key);
            }
        }
        let reads = self.blocks.entry(key).or_default();
        reads.faded_bytes = reads.faded(now, self.window) + bytes as f64;
        reads.at = now;
        reads.cost_bytes = reads.cost_bytes.saturating_add(bytes);
    }

    /// Since the last tick the disk had work for this part of the time, and moved these bytes for
    /// anybody. `None` if there is no telling.
    pub fn on_tick(&mut self, now: Duration, busy: Option<f64>, device_bytes: u64) {
        let time = now.saturating_sub(std::mem::replace(&mut self.ticked_at, now));
        let (kept, seconds) = (kept(time, self.window), time.as_secs_f64());
        self.seconds = self.seconds * kept + busy.map_or(0.0, |_| seconds);
        self.busy_seconds = self.busy_seconds * kept + busy.unwrap_or(0.0) * seconds;
        self.device_bytes = self.device_bytes * kept + device_bytes as f64;
        self.seek_bytes *= kept;
        if now >= self.swept_at + self.window {
            let memory = self.window * FORGET_AFTER_WINDOWS;
            self.blocks.retain(|_, reads| now < reads.at + memory);
            self.swept_at = now;
        }
    }

    /// With at most `most` blocks. `None` while the disk's busy time is unknown.
    pub fn census(&self, now: Duration, most: usize) -> Option<Census> {
        let load = (self.seconds > 0.0).then(|| (self.busy_seconds / self.seconds).min(1.0))?;
        let ranked = self.ranked(now);
        // Readers of one block at one time share the device's reads.
        let claimed: f64 = ranked.iter().map(|(_, bytes)| bytes).sum();
        let whole = claimed.max(self.device_bytes + self.seek_bytes).max(1.0);
        let blocks = ranked.into_iter().take(most).map(|(key, bytes)| BlockHeat {
            key,
            load: load * bytes / whole,
            cost_bytes: self.blocks[&key].cost_bytes,
        });
        Some(Census {
            load,
            bytes_per_busy_s: (self.device_bytes / self.busy_seconds.max(1e-3)) as u64,
            blocks: blocks.collect(),
        })
    }

    fn ranked(&self, now: Duration) -> Vec<(BlockKey, f64)> {
        let faded = |(key, reads): (&BlockKey, &Reads)| (*key, reads.faded(now, self.window));
        let mut ranked = Vec::from_iter(self.blocks.iter().map(faded));
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        ranked
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn key(id: i64) -> BlockKey {
        BlockKey { pool: 1, id }
    }

    /// Each second the disk is 80% busy with 1000 bytes.
    fn run(heat: &mut Heat, seconds: std::ops::Range<u64>, reads: &[(i64, u64)]) -> Census {
        for now in seconds.clone().map(|it| Duration::from_secs(it + 1)) {
            (reads.iter()).for_each(|&(id, bytes)| heat.on_read(now, key(id), bytes));
            heat.on_tick(now, Some(0.8), 1000);
        }
        heat.census(Duration::from_secs(seconds.end), 9).unwrap()
    }

    fn percents(census: &Census) -> Vec<(i64, u32)> {
        let percent = |it: &BlockHeat| (it.key.id, (it.load * 100.0).round() as u32);
        census.blocks.iter().map(percent).collect()
    }

    #[test]
    fn a_block_has_its_part_of_the_disk_s_load_and_none_of_other_traffic() {
        let census = run(&mut Heat::new(MINUTE), 0..10, &[(1, 250), (2, 500)]);
        assert_eq!(percents(&census), [(2, 40), (1, 20)]);
        assert!(census.bytes_per_busy_s.abs_diff(1250) <= 1);
        assert_eq!(census.blocks[0].cost_bytes, 5000);
    }

    #[test]
    fn shared_reads_never_add_up_to_more_than_the_disk() {
        let census = run(&mut Heat::new(MINUTE), 0..10, &[(1, 3000), (2, 1000)]);
        assert_eq!(percents(&census), [(1, 60), (2, 20)]);
    }

    #[test]
    fn old_heat_fades_and_is_forgotten() {
        let mut heat = Heat::new(MINUTE);
        run(&mut heat, 0..600, &[(1, 1000)]);
        let later = run(&mut heat, 600..660, &[(2, 1000)]);
        assert_eq!(percents(&later), [(2, 51), (1, 29)]);
        assert_eq!(run(&mut heat, 660..960, &[(2, 1000)]).blocks.len(), 1);
    }

    #[test]
    fn a_scan_neither_grows_the_table_nor_pushes_a_hot_block_out() {
        let mut heat = Heat::new(MINUTE);
        heat.on_read(Duration::ZERO, key(-1), 50);
        (0..50_000).for_each(|id| heat.on_read(Duration::ZERO, key(id), 10));
        assert_eq!(heat.census(MINUTE, 1), None);
        heat.on_tick(MINUTE, Some(1.0), 0);
        let blocks = heat.census(MINUTE, usize::MAX).unwrap().blocks;
        assert!(blocks.len() <= MAX_BLOCKS && blocks[0].key == key(-1));
    }
}
