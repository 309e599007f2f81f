//! Which replicas go where: cold ones off full volumes, and then hot ones off hot disks.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::{
    Block, Goals, Layout, Replica,
    sites::{Order, Site, Sites, rank},
    spread::Spread,
};

const MAX_MOVES: usize = 100_000;
/// A scan costs about a block's size. Only data that has cost more is likely to be read again.
const REREAD: f64 = 1.5;
/// A smaller difference between two disks is noise, and would send the next plan the other way.
const LEAST_GAP: f64 = 0.02;
/// A move reads the block once and writes it once.
const PASSES: f64 = 2.0;

/// Why a replica is moved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// Its volume is nearly full.
    Full,
    /// It keeps its disk hot.
    Hot,
}

/// Why a replica of a hot or full disk stays.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hindrance {
    /// It has not been read more than once.
    ReadOnce,
    /// The move would not pay, or would only make another disk as hot.
    NoGain,
    /// It came there by a recent move.
    MovedLately,
    /// The plan moves another replica of its block or group.
    OneAtATime,
    /// One of its block's nodes is out of service.
    Unsettled,
    /// No node has room for it and keeps its block's spread.
    NoPlace,
    /// The plan is as large as it may be.
    Budget,
}

/// One replica's move.
#[derive(Debug, Clone, PartialEq)]
pub struct Move {
    /// The index of its block.
    pub block: usize,
    /// The volume that it leaves.
    pub from: usize,
    /// The volume to copy it from: that of the block's least loaded replica.
    pub via: usize,
    /// The node that it goes to.
    pub to: usize,
    /// Why.
    pub reason: Reason,
    /// The load that goes with it.
    pub load: f64,
}

/// Moves, and what they are expected to bring.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Plan {
    /// The most useful first. No two are of one block or group.
    pub moves: Vec<Move>,
    /// Their sizes together.
    pub bytes: u64,
    /// Each disk's load afterwards.
    pub loads: Vec<Option<f64>>,
    /// Each volume's fullness afterwards.
    pub fullness: Vec<f64>,
    /// How many replicas were considered and stay, for each cause.
    pub hindrances: BTreeMap<Hindrance, usize>,
}

impl Plan {
    /// The highest load of the disks that moves for heat change, before and afterwards.
    pub fn peaks(&self, layout: &Layout) -> Option<(f64, f64)> {
        self.moves.iter().find(|it| it.reason == Reason::Hot)?;
        let pairs = (layout.disks.iter().zip(&self.loads))
            .filter_map(|(disk, after)| disk.load.zip(*after))
            .filter(|(before, after)| before != after);
        pairs.reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))
    }
}

/// The moves that are worth making.
pub fn plan(layout: &Layout, goals: &Goals) -> Plan {
    let mut planner = Planner {
        layout,
        goals,
        sites: Sites::new(layout),
        groups: BTreeSet::new(),
        plan: Plan::default(),
    };
    planner.drain_full_volumes();
    planner.cool_hot_disks();
    Plan {
        fullness: (planner.sites.volumes.iter().map(|it| it.fullness())).collect(),
        loads: planner.sites.loads,
        ..planner.plan
    }
}

#[derive(Clone, Copy)]
struct Candidate<'a> {
    index: usize,
    block: &'a Block,
    replica: &'a Replica,
}

impl Candidate<'_> {
    fn load_per_byte(&self) -> f64 {
        self.replica.load / self.block.bytes.max(1) as f64
    }
}

/// For each volume or disk, with the first to try at the end.
type Queues<'a> = BTreeMap<usize, Vec<Candidate<'a>>>;

struct Planner<'a> {
    layout: &'a Layout,
    goals: &'a Goals,
    sites: Sites,
    groups: BTreeSet<i64>,
    plan: Plan,
}

impl<'a> Planner<'a> {
    fn drain_full_volumes(&mut self) {
        let full = BTreeSet::from_iter(self.layout.full_volumes(self.goals));
        let mut queues = self.queues(|volume| full.get(&volume).copied());
        for queue in queues.values_mut() {
            queue.sort_by_key(|it| (std::cmp::Reverse(rank(it.load_per_byte())), it.block.bytes));
        }
        let ceiling = self.goals.ceiling();
        self.relieve(queues, Reason::Full, |sites, volume| {
            Some(sites.volumes[volume].fullness()).filter(|&it| it > ceiling)
        });
    }

    fn cool_hot_disks(&mut self) {
        let (layout, hot) = (self.layout, self.layout.hot_disks(self.goals));
        let disk_of = |volume: usize| Some(layout.volumes[volume].disk);
        let mut queues = self.queues(|volume| disk_of(volume).filter(|it| hot.contains_key(it)));
        for queue in queues.values_mut() {
            queue.retain(|it| it.replica.load > 0.0);
            queue.sort_by_key(|it| rank(it.load_per_byte()));
        }
        self.relieve(queues, Reason::Hot, |sites, disk| {
            sites.loads[disk].filter(|&load| load > hot[&disk] + LEAST_GAP)
        });
    }

    fn queues(&self, owner_of: impl Fn(usize) -> Option<usize>) -> Queues<'a> {
        let mut queues = Queues::new();
        for (index, block) in self.layout.blocks.iter().enumerate() {
            for replica in &block.replicas {
                if let Some(owner) = owner_of(replica.volume) {
                    queues.entry(owner).or_default().push(Candidate {
                        index,
                        block,
                        replica,
                    });
                }
            }
        }
        queues
    }

    /// Always takes from the one with the most `need`, so a plan that is cut short is still even.
    fn relieve(
        &mut self,
        mut queues: Queues<'a>,
        reason: Reason,
        need: impl Fn(&Sites, usize) -> Option<f64>,
    ) {
        let entry = |sites: &Sites, owner| need(sites, owner).map(|it| (rank(it), owner));
        let owners = queues.keys().filter_map(|&it| entry(&self.sites, it));
        let mut neediest = BinaryHeap::from_iter(owners);
        while let Some((_, owner)) = neediest.pop() {
            let Some(candidate) = queues.get_mut(&owner).and_then(Vec::pop) else {
                continue;
            };
            match self.place(candidate, reason) {
                Ok(site) => self.add(candidate, site, reason),
                Err(hindrance) => *self.plan.hindrances.entry(hindrance).or_default() += 1,
            }
            neediest.extend(entry(&self.sites, owner));
        }
    }

    fn place(&self, candidate: Candidate, reason: Reason) -> Result<Site, Hindrance> {
        let (block, sites) = (candidate.block, &self.sites);
        let from = &self.layout.volumes[candidate.replica.volume];
        let spread = Spread::new(self.layout, block, from.node);
        let cost_bytes: f64 = block.replicas.iter().map(|it| it.cost_bytes as f64).sum();
        if reason == Reason::Hot && cost_bytes < REREAD * block.bytes as f64 {
            return Err(Hindrance::ReadOnce);
        } else if self.groups.contains(&block.group) {
            return Err(Hindrance::OneAtATime);
        } else if !spread.is_settled() {
            return Err(Hindrance::Unsettled);
        } else if spread.arrived_lately() {
            return Err(Hindrance::MovedLately);
        } else if self.plan.moves.len() >= MAX_MOVES
            || block.bytes > self.goals.max_bytes - self.plan.bytes
        {
            return Err(Hindrance::Budget);
        }
        let ceiling = self.goals.ceiling();
        let fits = |site: &Site| {
            spread.allows(site.0) && sites.fullness_with(*site, block.bytes) <= ceiling
        };
        let found = match reason {
            Reason::Full => {
                let emptiest = || {
                    let all = sites.in_order(Order::Emptiest, from.medium);
                    all.take_while(|&site| sites.fullness_with(site, 0) < ceiling)
                };
                let is_calm = |site: &Site| sites.load(*site).is_none_or(|it| it < self.goals.busy);
                (emptiest().filter(is_calm).find(fits)).or_else(|| emptiest().find(fits))
            }
            Reason::Hot => {
                let coolest = sites.in_order(Order::Coolest, from.medium);
                let mut paying =
                    (coolest.take_while(|&site| self.pays(candidate, site))).peekable();
                paying.peek().ok_or(Hindrance::NoGain)?;
                paying.find(fits)
            }
        };
        found.ok_or(Hindrance::NoPlace)
    }

    /// A request finds its disk busy for that disk's load, so the time lost grows as the sum of the
    /// loads' squares. Moving load `l` from `a` to `b` lowers half of that by `l (a - l - b)`.
    fn pays(&self, candidate: Candidate, to: Site) -> bool {
        let disk = self.layout.volumes[candidate.replica.volume].disk;
        let Some((here, there)) = self.sites.loads[disk].zip(self.sites.load(to)) else {
            return false;
        };
        let gap = here - candidate.replica.load - there;
        let saved_s = candidate.replica.load * gap * self.goals.payback.as_secs_f64();
        let bytes_per_s = self.layout.disks[disk].bytes_per_s.max(1) as f64;
        gap >= LEAST_GAP && saved_s >= PASSES * candidate.block.bytes as f64 / bytes_per_s
    }

    fn add(&mut self, candidate: Candidate, to: Site, reason: Reason) {
        let (block, from) = (candidate.block, candidate.replica.volume);
        let burden = |&volume: &usize| {
            let disk = &self.layout.disks[self.layout.volumes[volume].disk];
            (disk.hung, rank(disk.load.unwrap_or(1.0)), volume != from)
        };
        let via = block.replicas.iter().map(|it| it.volume).min_by_key(burden);
        (self.sites).shift(from, to, block.bytes, candidate.replica.load);
        self.groups.insert(block.group);
        self.plan.bytes += block.bytes;
        self.plan.moves.push(Move {
            block: candidate.index,
            from,
            via: via.unwrap_or(from),
            to: to.0,
            reason,
            load: candidate.replica.load,
        });
    }
}
