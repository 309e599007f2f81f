//! Where a replica may go, so that its block is no less safe, and does not go back.

use std::collections::BTreeMap;

use super::{Block, Layout, PastMove};

/// The nodes that have a block or its group, and what may become of one replica.
pub(super) struct Spread<'a> {
    layout: &'a Layout,
    from: usize,
    holders: Vec<usize>,
    /// The recent moves that have been made.
    past: Vec<&'a PastMove>,
    is_striped: bool,
    racks: BTreeMap<usize, usize>,
}

impl<'a> Spread<'a> {
    pub fn new(layout: &'a Layout, block: &Block, from: usize) -> Self {
        let own = Vec::from_iter(block.replicas.iter().map(|it| layout.node_of(it)));
        let past = layout.past.get(&block.id).into_iter().flatten();
        // One that was planned and never made has left its replica where it was.
        let planned_in_vain = |it: &PastMove| {
            !own.contains(&it.to) && it.from.is_some_and(|from| own.contains(&from))
        };
        let past = Vec::from_iter(past.filter(|it| !planned_in_vain(it)));
        let holders = [&own[..], &block.siblings].concat();
        let mut racks = BTreeMap::new();
        for &node in &holders {
            *racks.entry(layout.nodes[node].rack).or_default() += 1;
        }
        Self {
            layout,
            from,
            holders,
            past,
            is_striped: !block.siblings.is_empty(),
            racks,
        }
    }

    /// If not, the NameNode has its own plans for this block.
    pub fn is_settled(&self) -> bool {
        (self.holders.iter()).all(|&node| self.layout.nodes[node].in_service)
    }

    pub fn arrived_lately(&self) -> bool {
        self.past.iter().any(|it| it.to == self.from)
    }

    pub fn allows(&self, to: usize) -> bool {
        !self.holders.contains(&to)
            && !self.past.iter().any(|it| it.from == Some(to))
            && self.keeps_racks(to)
            && self.keeps_domains(to)
    }

    fn keeps_racks(&self, to: usize) -> bool {
        let [left, entered] = [self.from, to].map(|node| self.layout.nodes[node].rack);
        let Some(&already) = self.racks.get(&entered) else {
            return true;
        };
        // A NameNode that restarts forgets which replica was to go. Of a block on three racks or
        // more, its default policy may then drop any, so each has to be one that can be spared.
        if self.racks.len() >= 3 && !self.is_striped && !self.layout.keeps_every_rack {
            return false;
        }
        let most = self.racks.values().copied().max().unwrap_or(0);
        left == entered || (self.racks[&left] > 1 && already < most)
    }

    fn keeps_domains(&self, to: usize) -> bool {
        let domain = |node: usize| self.layout.nodes[node].domain;
        let is_shared = |node: usize| {
            let mut others = self.holders.iter().filter(|&&it| it != self.from);
            domain(node).is_some() && others.any(|&other| domain(other) == domain(node))
        };
        is_shared(self.from) || !is_shared(to)
    }
}
