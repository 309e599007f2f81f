//! When each of a plan's moves may start.

use std::collections::{BTreeMap, VecDeque};

use super::{Layout, Plan};

/// One copy alone leaves its disk idle between two blocks, and more only add seeks.
const PER_DISK: usize = 2;
/// Each has a thread and a connection.
const IN_ALL: usize = 200;
/// After this many failures in a row, a node is left alone.
const STRIKES: u32 = 3;

/// How a move ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// The copy is made.
    Copied,
    /// It was not tried, or the block may not be moved. That says nothing of its nodes.
    Skipped,
    /// The node that it was to go to could not be reached, or could not take it.
    TargetFailed,
    /// The node that it was to be copied from could not supply it.
    SourceFailed,
}

#[derive(Debug, Clone, Copy)]
struct Route {
    disk: usize,
    source: usize,
    target: usize,
}

/// The moves that are waiting and under way. They are named by their place in the plan.
#[derive(Debug)]
pub struct Dispatch {
    routes: Vec<Route>,
    /// By the disk that they read.
    waiting: BTreeMap<usize, VecDeque<usize>>,
    reading: Vec<usize>,
    /// For each node, how many more it can receive.
    room: Vec<usize>,
    /// For each node, how many more it can send or receive.
    threads: Vec<usize>,
    strikes: Vec<u32>,
    running: usize,
}

impl Dispatch {
    /// With all of `plan` waiting.
    pub fn new(layout: &Layout, plan: &Plan) -> Self {
        let routes = Vec::from_iter(plan.moves.iter().map(|it| Route {
            disk: layout.volumes[it.via].disk,
            source: layout.volumes[it.via].node,
            target: it.to,
        }));
        let mut waiting = BTreeMap::<_, VecDeque<_>>::new();
        for (index, route) in routes.iter().enumerate() {
            waiting.entry(route.disk).or_default().push_back(index);
        }
        let mut room = vec![0; layout.nodes.len()];
        (layout.volumes.iter()).for_each(|it| room[it.node] += PER_DISK);
        Self {
            routes,
            waiting,
            reading: vec![0; layout.disks.len()],
            room,
            threads: vec![usize::MAX; layout.nodes.len()],
            strikes: vec![0; layout.nodes.len()],
            running: 0,
        }
    }

    /// For DataNodes that refuse more than `moves` at once, in and out together.
    pub fn at_most_per_node(mut self, moves: usize) -> Self {
        self.threads.fill(moves.max(1));
        self
    }

    /// A move to start now. If there is none and none is running, all is done that will be.
    pub fn poll(&mut self) -> Option<usize> {
        if self.running >= IN_ALL {
            return None;
        }
        let is_given_up = |&index: &usize| {
            let Route { source, target, .. } = self.routes[index];
            self.strikes[source].max(self.strikes[target]) >= STRIKES
        };
        self.waiting.retain(|_, queue| {
            while queue.front().is_some_and(is_given_up) {
                queue.pop_front();
            }
            !queue.is_empty()
        });
        let may_start = |&index: &usize| {
            let route = self.routes[index];
            self.reading[route.disk] < PER_DISK
                && self.room[route.target] > 0
                && self.threads[route.source].min(self.threads[route.target]) > 0
        };
        let heads = self.waiting.values().map(|queue| queue[0]);
        let index = heads.filter(may_start).min()?;
        let route = self.routes[index];
        self.waiting.get_mut(&route.disk)?.pop_front();
        self.reading[route.disk] += 1;
        self.room[route.target] -= 1;
        self.threads[route.source] -= 1;
        self.threads[route.target] -= 1;
        self.running += 1;
        Some(index)
    }

    /// Once for each move that [`poll`](Self::poll) gave.
    pub fn on_end(&mut self, index: usize, ending: Ending) {
        let route = self.routes[index];
        self.reading[route.disk] -= 1;
        self.room[route.target] += 1;
        self.threads[route.source] += 1;
        self.threads[route.target] += 1;
        self.running -= 1;
        match ending {
            Ending::Copied => (self.strikes[route.source], self.strikes[route.target]) = (0, 0),
            Ending::Skipped => {}
            Ending::TargetFailed => self.strikes[route.target] += 1,
            Ending::SourceFailed => self.strikes[route.source] += 1,
        }
    }

    /// How many are under way.
    pub fn running(&self) -> usize {
        self.running
    }
}
