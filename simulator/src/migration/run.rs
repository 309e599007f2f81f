//! The events of one [`Migration`].

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap},
    time::Duration,
};

use ibis_scheduler::migration::{
    Block, BlockKey, Disk, Dispatch, Ending, Goals, Heat, Layout, Node, PastMove, Replica, Volume,
    plan,
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{Migration, Period, Skew};
use crate::device::Device;

const BLOCK_BYTES: u64 = 128 << 20;
const DISK_BYTES: u64 = 4 << 40;
const RACK: usize = 20;
/// As the broker allows each of a thousand agents.
const CENSUS_BLOCKS: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Work {
    Read { block: usize },
    CopyOut { index: usize },
    CopyIn { index: usize },
}

#[derive(Clone, Copy)]
struct Passage {
    block: usize,
    from: usize,
    via: usize,
    to: usize,
}

struct World<'a> {
    scenario: &'a Migration,
    random: Xoshiro256PlusPlus,
    now: Duration,
    devices: Vec<Device>,
    heats: Vec<Heat>,
    /// When each disk last finished a request.
    ended_at: Vec<Duration>,
    holders: Vec<[usize; 3]>,
    /// The running sum of the blocks' popularity.
    popularity: Vec<f64>,
    /// When each request ends and starts, and on which node.
    events: BinaryHeap<Reverse<(Duration, Duration, usize, Work)>>,
    copies: Vec<Passage>,
    dispatch: Option<Dispatch>,
    past: BTreeMap<i64, Vec<PastMove>>,
    tally: Period,
}

pub(super) fn run(scenario: &Migration) -> Vec<Period> {
    let mut world = World::new(scenario);
    (0..scenario.readers).for_each(|_| world.read());
    let periods = (1..=scenario.periods as u32).map(|number| {
        if let Some(goals) = scenario.goals.filter(|_| number > 1) {
            world.rebalance(&goals);
        }
        world.run_until(scenario.period * number);
        std::mem::take(&mut world.tally)
    });
    periods.collect()
}

/// As Hadoop's default policy does: one replica on one rack, and two on another.
fn place(random: &mut Xoshiro256PlusPlus, nodes: usize) -> [usize; 3] {
    let racks = (nodes / RACK).max(2);
    let first = random.random_range(0..racks * RACK);
    let rack = (first / RACK + random.random_range(1..racks)) % racks;
    let second = random.random_range(0..RACK);
    let third = (second + random.random_range(1..RACK)) % RACK;
    [first, rack * RACK + second, rack * RACK + third]
}

impl<'a> World<'a> {
    fn new(scenario: &'a Migration) -> Self {
        let (nodes, blocks) = (scenario.nodes, scenario.blocks);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(scenario.seed);
        let (mut holders, mut popularity, mut sum) = (Vec::new(), Vec::new(), 0.0);
        for block in 0..blocks {
            let (among, weight) = match scenario.skew {
                Skew::Grown(part) if block < blocks / 10 => ((nodes as f64 * part) as usize, 81.0),
                Skew::Zipf(power) => (nodes, (block as f64 + 1.0).powf(-power)),
                _ => (nodes, 1.0),
            };
            holders.push(place(&mut random, among));
            sum += weight;
            popularity.push(sum);
        }
        let devices = (0..nodes).map(|_| Device::new(scenario.disk.clone(), random.random()));
        Self {
            scenario,
            devices: devices.collect(),
            random,
            now: Duration::ZERO,
            heats: (0..nodes).map(|_| Heat::new(scenario.period)).collect(),
            ended_at: vec![Duration::ZERO; nodes],
            holders,
            popularity,
            events: BinaryHeap::new(),
            copies: Vec::new(),
            dispatch: None,
            past: BTreeMap::new(),
            tally: Period::default(),
        }
    }

    fn read(&mut self) {
        let point = self.random.random::<f64>() * self.popularity[self.popularity.len() - 1];
        let block = self.popularity.partition_point(|&sum| sum < point);
        let node = self.holders[block][self.random.random_range(0..3)];
        self.submit(node, Work::Read { block });
    }

    fn submit(&mut self, node: usize, work: Work) {
        let served = self.devices[node].submit(self.now, 1, 0..BLOCK_BYTES);
        (self.events).push(Reverse((served.end, served.start, node, work)));
    }

    fn run_until(&mut self, end: Duration) {
        while let Some(&Reverse((now, began, node, work))) = self.events.peek()
            && now <= end
        {
            self.events.pop();
            self.now = now;
            let since = now - std::mem::replace(&mut self.ended_at[node], now);
            let busy = (now - began).div_duration_f64(since).min(1.0);
            self.heats[node].on_tick(now, Some(busy), BLOCK_BYTES);
            match work {
                Work::Read { block } => {
                    let id = block as i64;
                    self.heats[node].on_read(now, BlockKey { pool: 0, id }, BLOCK_BYTES);
                    self.tally.read_bytes += BLOCK_BYTES;
                    self.read();
                }
                Work::CopyOut { index } => {
                    self.submit(self.copies[index].to, Work::CopyIn { index })
                }
                Work::CopyIn { index } => self.on_copied(index),
            }
        }
        self.now = end;
    }

    fn on_copied(&mut self, index: usize) {
        let Passage {
            block, from, to, ..
        } = self.copies[index];
        let racks = |holders: [usize; 3]| BTreeSet::from(holders.map(|it| it / RACK)).len();
        let before = self.holders[block];
        self.holders[block] = before.map(|it| if it == from { to } else { it });
        let past = self.past.entry(block as i64).or_default();
        self.tally.returns += usize::from(past.iter().any(|it| it.from == Some(to)));
        self.tally.racks_lost += usize::from(racks(self.holders[block]) < racks(before));
        self.tally.moved_bytes += BLOCK_BYTES;
        let from = Some(from);
        past.push(PastMove { from, to });
        if let Some(dispatch) = &mut self.dispatch {
            dispatch.on_end(index, Ending::Copied);
        }
        self.start_copies();
    }

    fn start_copies(&mut self) {
        while let Some(index) = self.dispatch.as_mut().and_then(Dispatch::poll) {
            self.submit(self.copies[index].via, Work::CopyOut { index });
        }
    }

    fn rebalance(&mut self, goals: &Goals) {
        // The last run would still hold the balancer's lock.
        if self.dispatch.as_ref().is_some_and(|it| it.running() > 0) {
            return;
        }
        let layout = self.survey();
        let plan = plan(&layout, goals);
        let copies = plan.moves.iter().map(|it| Passage {
            block: layout.blocks[it.block].id as usize,
            from: it.from,
            via: it.via,
            to: it.to,
        });
        self.copies = copies.collect();
        self.dispatch = Some(Dispatch::new(&layout, &plan));
        self.start_copies();
    }

    fn survey(&self) -> Layout {
        let mut layout = Layout {
            past: self.past.clone(),
            ..Layout::default()
        };
        let mut used_bytes = vec![0; self.scenario.nodes];
        (self.holders.iter().flatten()).for_each(|&node| used_bytes[node] += BLOCK_BYTES);
        let mut heats = BTreeMap::new();
        for (node, heat) in self.heats.iter().enumerate() {
            let census = heat.census(self.now, CENSUS_BLOCKS);
            layout.nodes.push(Node {
                rack: node / RACK,
                domain: None,
                in_service: true,
            });
            layout.disks.push(Disk {
                load: Some(census.as_ref().map_or(0.0, |it| it.load)),
                bytes_per_s: census.as_ref().map_or(0, |it| it.bytes_per_busy_s),
                hung: false,
            });
            layout.volumes.push(Volume {
                node,
                disk: node,
                medium: 0,
                capacity_bytes: DISK_BYTES,
                free_bytes: DISK_BYTES.saturating_sub(used_bytes[node]),
            });
            let blocks = census.into_iter().flat_map(|it| it.blocks);
            heats.extend(blocks.map(|it| ((it.key.id, node), it)));
        }
        for id in BTreeSet::from_iter(heats.keys().map(|&(id, _)| id)) {
            let replicas = self.holders[id as usize].map(|volume| {
                let heat = heats.get(&(id, volume));
                Replica {
                    volume,
                    load: heat.map_or(0.0, |it| it.load),
                    cost_bytes: heat.map_or(0, |it| it.cost_bytes),
                }
            });
            layout.blocks.push(Block {
                id,
                group: id,
                bytes: BLOCK_BYTES,
                replicas: replicas.into(),
                siblings: Vec::new(),
            });
        }
        layout
    }
}
