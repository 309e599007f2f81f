//! Where a new replica goes, and which one is read.
//!
//! Hadoop draws the candidates and checks the winner, so its rules hold. The first candidate is the
//! one that it would have taken, and stays the choice unless another is known to be clearly better.

mod figures;
mod load;

use std::{borrow::Borrow, collections::VecDeque, time::Duration};

use self::{figures::Volume, load::NO_ROOM};
pub use self::{
    figures::{Figures, STALE_AFTER, Sighting},
    load::Load,
};

/// How many nodes to draw for each replica. It also bounds an idle node's part of the blocks, to
/// this many times its usual one. With two, a third of all pipelines would still meet a loaded
/// node if a third of the nodes were loaded.
pub const DRAWS: usize = 4;

/// A candidate has to cost less than this part of Hadoop's own choice. The rest is noise.
const CLEARLY_LESS: f64 = 0.85;
/// The factor by which Hadoop itself passes over a node, for its count of connections.
const OVERLOADED: f64 = 2.0;
/// About how long a new stream takes to show in the figures.
const SHOWS_AFTER: Duration = Duration::from_secs(2);
/// A rate of placements that has held for this many updates shows in the figures.
const SUSTAINED_UPDATES: usize = 5;

/// A count that fades as the figures catch up with it.
#[derive(Debug, Clone, Copy, Default)]
struct Recent {
    count: f64,
    at: Duration,
}

impl Recent {
    fn get(self, now: Duration) -> f64 {
        self.count * (-now.saturating_sub(self.at).div_duration_f64(SHOWS_AFTER)).exp()
    }

    fn add(&mut self, now: Duration, count: f64) {
        (self.count, self.at) = (self.get(now) + count, now.max(self.at));
    }
}

/// The latest figures of some volumes, and the choices made since.
#[derive(Debug)]
pub struct Placer<K> {
    figures: Figures<K>,
    /// For each of the figures' disks.
    placed_on: Vec<Recent>,
    placed: Recent,
    /// `placed`, at each of the last updates.
    history: VecDeque<f64>,
    /// The rivals that one placement is expected to add.
    placement_weight: f64,
}

impl<K: Ord> Default for Placer<K> {
    fn default() -> Self {
        Self {
            figures: Figures::new(Duration::ZERO, []),
            placed_on: Vec::new(),
            placed: Recent::default(),
            history: [0.0].into(),
            placement_weight: 1.0,
        }
    }
}

impl<K: Ord> Placer<K> {
    /// Replaces all figures. Returns the old ones, which take a while to drop.
    pub fn update(&mut self, now: Duration, figures: Figures<K>) -> Figures<K> {
        let mut placed_on = vec![Recent::default(); figures.disks];
        let mut old = self.figures.volumes.iter().peekable();
        for (key, volume) in &figures.volumes {
            while old.next_if(|it| it.0 < key).is_some() {}
            if let Some((_, before)) = old.next_if(|it| it.0 == key) {
                placed_on[volume.disk] = self.placed_on[before.disk];
            }
        }
        self.placed_on = placed_on;
        self.weigh_placements(now, figures.streams);
        std::mem::replace(&mut self.figures, figures)
    }

    /// Nobody knows a block's size as it is placed. If many placements have lately made few
    /// streams, they are small files, and counting each as a rival would drown the real load.
    fn weigh_placements(&mut self, now: Duration, streams: f64) {
        self.history.push_back(self.placed.get(now));
        if self.history.len() > SUSTAINED_UPDATES {
            self.history.pop_front();
        }
        let sustained = self.history.iter().copied().fold(f64::MAX, f64::min);
        self.placement_weight = ((streams + 1.0) / (sustained + 1.0)).min(1.0);
    }

    fn write_cost(&self, now: Duration, volume: Volume) -> f64 {
        let unseen = self.placed_on[volume.disk].get(now) * self.placement_weight;
        (1.0 + volume.rivals + unseen) * volume.space_factor
    }

    /// Which of `candidates` gets a new replica. Each is the volumes that could take it: a node's,
    /// or a single one. The choice counts as load at once, so that a burst of writers spreads out.
    ///
    /// A candidate with no fresh figures wins only by being first, and so keeps its usual part.
    pub fn place<Q>(&mut self, now: Duration, candidates: &[Vec<&Q>]) -> usize
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut costed = candidates.iter().enumerate().map(|(index, keys)| {
            let volumes = self.figures.known(now, keys)?;
            let cost = node_cost(volumes.iter().map(|&it| self.write_cost(now, it)));
            Some((index, cost, volumes))
        });
        let Some(Some(first)) = costed.next() else {
            return 0;
        };
        let best = costed.flatten().min_by(|a, b| a.1.total_cmp(&b.1));
        let best = best.filter(|it| it.1 < CLEARLY_LESS * first.1);
        let (index, cost, volumes) = best.unwrap_or(first);
        // The DataNode chooses among them, and leans to the cheap ones.
        let count = volumes.len() as f64;
        let parts = volumes
            .iter()
            .map(|&it| cost / count / self.write_cost(now, it));
        for (part, volume) in Vec::from_iter(parts).into_iter().zip(volumes) {
            self.placed_on[volume.disk].add(now, part);
        }
        self.placed.add(now, 1.0);
        index
    }

    /// Whether a writer's own node is so loaded, or so full, that a neighbour should be tried.
    pub fn should_leave<Q>(&self, now: Duration, node: &[&Q]) -> bool
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.figures.known(now, node).is_some_and(|volumes| {
            let roomy = volumes.iter().filter(|it| it.space_factor < NO_ROOM);
            let costs = Vec::from_iter(roomy.map(|it| 1.0 + it.rivals));
            // A writer's own last block must not drive it off an idle node.
            let usual = 1.0 + self.figures.median_rivals.max(1.0);
            costs.is_empty() || node_cost(costs.into_iter()) > OVERLOADED * usual
        })
    }

    /// Which of equally near `replicas` to read first. `chance` is random, from 0 to 1.
    ///
    /// Most who ask where a block is never read it, so answers cannot be counted as load. Readers
    /// spread out by chance instead, with odds that fall as the square of the load.
    pub fn read<Q>(&self, now: Duration, replicas: &[&Q], chance: f64) -> usize
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let odds = Vec::from_iter(replicas.iter().map(|key| {
            let volume = self.figures.fresh(now, *key);
            volume.map_or(0.0, |it| (1.0 + it.rivals).powi(-2))
        }));
        if odds.first().is_none_or(|first| *first == 0.0) {
            return 0;
        }
        let mut left = chance * odds.iter().sum::<f64>();
        let drawn = odds.iter().position(|odds| {
            left -= odds;
            left < 0.0
        });
        drawn.unwrap_or(0)
    }
}

/// The harmonic mean, since it is the disks' spare speeds that add up.
fn node_cost(costs: impl ExactSizeIterator<Item = f64>) -> f64 {
    costs.len() as f64 / costs.map(f64::recip).sum::<f64>()
}
