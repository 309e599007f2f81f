//! Writers on a modelled HDFS, with the shipped placement or with Hadoop's.
//!
//! The model is a fluid: a disk divides its speed equally among its streams, a pipeline goes as fast
//! as its slowest replica, and the network is free. Figures reach the policies smoothed and late.

mod sharing;

use std::{collections::VecDeque, ops::Range, time::Duration};

use ibis_scheduler::placement::{DRAWS, Figures, Load, Placer, Sighting};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

const STEP: Duration = Duration::from_millis(100);
const STEPS_PER_REPORT: u32 = 10;
/// As an agent smooths them.
const SMOOTHING: Duration = Duration::from_secs(2);
const WARM_UP: Duration = Duration::from_secs(10);
const NODES_PER_RACK: usize = 20;
/// 128 MiB at 128 MiB/s, as disk time.
const BLOCK_SECONDS: f64 = 1.0;

/// Which disks have streams from outside HDFS.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outside {
    /// Six on each disk of every third node.
    ThirdOfNodes,
    /// Six on every third disk.
    ThirdOfDisks,
    /// Two on every disk.
    Even,
}

/// Writers that each make one block of three replicas after another, from a node of their own.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Writes {
    /// In racks of 20. Fewer than two racks' worth count as that many.
    pub nodes: usize,
    /// On each node, and at least one.
    pub disks: usize,
    /// How many there are.
    pub writers: usize,
    /// The other load.
    pub outside: Outside,
    /// Whether IBIS chooses.
    pub by_load: bool,
    /// How long they are counted for.
    pub length: Duration,
    /// Decides all chance.
    pub seed: u64,
}

/// How the writers fared.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct WritesOutcome {
    /// What they wrote together, in disks' speeds.
    pub rate: f64,
    /// The same for the streams from outside.
    pub outside_rate: f64,
    /// The most replicas that one disk was writing at once.
    pub most_streams: usize,
}

struct Pipeline {
    home: usize,
    disks: [usize; 3],
    left: f64,
}

struct Hdfs {
    writes: Writes,
    dice: Xoshiro256PlusPlus,
    now: Duration,
    name_node: Placer<usize>,
    data_nodes: Vec<Placer<usize>>,
    next_volume: Vec<usize>,
    /// The figures on their way to the NameNode.
    reports: VecDeque<Vec<Load>>,
}

impl Writes {
    /// Runs it.
    pub fn run(mut self) -> WritesOutcome {
        (self.nodes, self.disks) = (self.nodes.max(2 * NODES_PER_RACK), self.disks.max(1));
        let outside = Vec::from_iter((0..self.nodes * self.disks).map(|it| self.outside_on(it)));
        let mut hdfs = Hdfs::new(self);
        let mut pipelines = Vec::from_iter((0..self.writers).map(|_| {
            let home = hdfs.dice.random_range(0..self.nodes as u32) as usize;
            // Out of step with one another, as real writers are.
            let left = BLOCK_SECONDS * hdfs.dice.random::<f64>();
            let disks = hdfs.add_block(home);
            Pipeline { home, disks, left }
        }));
        let mut loads = vec![Load::default(); outside.len()];
        let (mut written, mut outside_moved, mut most_streams, mut steps) = (0.0, 0.0, 0, 0_u32);
        for step in 1_u32.. {
            let routes = Vec::from_iter(pipelines.iter().map(|it| it.disks));
            let (rates, uses) = sharing::share(&routes, &outside);
            hdfs.now += STEP;
            if hdfs.now > WARM_UP {
                steps += 1;
                written += rates.iter().sum::<f64>();
                outside_moved += uses.iter().map(|it| it.outside_rate).sum::<f64>();
                most_streams = (uses.iter().map(|it| it.streams)).fold(most_streams, usize::max);
            }
            if hdfs.now > WARM_UP + self.length {
                break;
            }
            for ((load, usage), &outside) in loads.iter_mut().zip(&uses).zip(&outside) {
                smooth(load, usage, outside);
            }
            if self.by_load && step.is_multiple_of(STEPS_PER_REPORT) {
                hdfs.report(&loads);
            }
            for (pipeline, rate) in pipelines.iter_mut().zip(rates) {
                pipeline.left -= rate * STEP.as_secs_f64();
                if pipeline.left <= 0.0 {
                    pipeline.left += BLOCK_SECONDS;
                    pipeline.disks = hdfs.add_block(pipeline.home);
                }
            }
        }
        WritesOutcome {
            rate: written / f64::from(steps),
            outside_rate: outside_moved / f64::from(steps),
            most_streams,
        }
    }

    fn outside_on(&self, disk: usize) -> usize {
        match self.outside {
            Outside::ThirdOfNodes => 6 * usize::from((disk / self.disks).is_multiple_of(3)),
            Outside::ThirdOfDisks => 6 * usize::from(disk.is_multiple_of(3)),
            Outside::Even => 2,
        }
    }
}

/// As the agent would see it, if each stream kept one request at the device.
fn smooth(load: &mut Load, usage: &sharing::Usage, outside: usize) {
    let part = STEP.div_duration_f64(SMOOTHING);
    let follow = |mean: &mut f64, value: f64| *mean += (value - *mean) * part;
    follow(load.busy.get_or_insert(0.0), usage.rate);
    follow(&mut load.streams, usage.streams as f64);
    follow(
        &mut load.queue,
        (usage.streams + outside) as f64 * usage.rate,
    );
    follow(&mut load.outside, usage.outside_rate / usage.rate.max(1e-9));
}

impl Hdfs {
    fn new(writes: Writes) -> Self {
        Self {
            writes,
            dice: Xoshiro256PlusPlus::seed_from_u64(writes.seed),
            now: Duration::ZERO,
            name_node: Placer::default(),
            data_nodes: Vec::from_iter((0..writes.nodes).map(|_| Placer::default())),
            next_volume: vec![0; writes.nodes],
            reports: VecDeque::new(),
        }
    }

    fn disks_of(&self, node: usize) -> Range<usize> {
        node * self.writes.disks..(node + 1) * self.writes.disks
    }

    /// A DataNode hears of its own disks at once, and the NameNode two reports later.
    fn report(&mut self, loads: &[Load]) {
        let now = self.now;
        let figures = |loads: &[Load], disks: Range<usize>, age| {
            let sighting = |disk| Sighting {
                volumes: vec![(disk, 0.5)],
                load: loads[disk],
                age,
            };
            Figures::new(now, disks.map(sighting))
        };
        for node in 0..self.writes.nodes {
            let own = figures(loads, self.disks_of(node), Duration::ZERO);
            self.data_nodes[node].update(now, own);
        }
        self.reports.push_back(loads.to_vec());
        if self.reports.len() > 2
            && let Some(late) = self.reports.pop_front()
        {
            let age = 2 * STEPS_PER_REPORT * STEP;
            self.name_node
                .update(now, figures(&late, 0..late.len(), age));
        }
    }

    /// The writer's node, a node in another rack, and that one's neighbour.
    fn add_block(&mut self, home: usize) -> [usize; 3] {
        let nodes = self.writes.nodes;
        // A last rack that is not whole joins the one before.
        let racks = nodes / NODES_PER_RACK;
        let rack_of = |node: usize| {
            let rack = (node / NODES_PER_RACK).min(racks - 1);
            let is_last = rack + 1 == racks;
            rack * NODES_PER_RACK..if is_last {
                nodes
            } else {
                (rack + 1) * NODES_PER_RACK
            }
        };
        let own = Vec::from_iter(self.disks_of(home));
        let first = match self.name_node.should_leave(self.now, &Vec::from_iter(&own)) {
            true => self.choose_node(rack_of(home), 0..0),
            false => self.choose_among(&[home]),
        };
        let second = self.choose_node(0..nodes, rack_of(first));
        let third = self.choose_node(rack_of(second), second..second + 1);
        [first, second, third].map(|node| self.choose_volume(node))
    }

    fn choose_node(&mut self, scope: Range<usize>, excluded: Range<usize>) -> usize {
        let mut drawn = Vec::new();
        while drawn.len() < DRAWS {
            let node = scope.start + self.dice.random_range(0..scope.len() as u32) as usize;
            if !excluded.contains(&node) && !drawn.contains(&node) {
                drawn.push(node);
            }
        }
        self.choose_among(&drawn)
    }

    fn choose_among(&mut self, nodes: &[usize]) -> usize {
        let disks = Vec::from_iter(nodes.iter().map(|&it| Vec::from_iter(self.disks_of(it))));
        let candidates = Vec::from_iter(disks.iter().map(Vec::from_iter));
        nodes[self.name_node.place(self.now, &candidates)]
    }

    fn choose_volume(&mut self, node: usize) -> usize {
        let mut disks = Vec::from_iter(self.disks_of(node));
        disks.rotate_left(self.next_volume[node]);
        self.next_volume[node] = (self.next_volume[node] + 1) % disks.len();
        let candidates = Vec::from_iter(disks.iter().map(|disk| vec![disk]));
        disks[self.data_nodes[node].place(self.now, &candidates)]
    }
}
