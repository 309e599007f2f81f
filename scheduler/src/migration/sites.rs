//! The places that a replica can be sent to, as the plan so far would leave them.
//!
//! A move names a node and a storage type, and the DataNode picks the volume. So what goes to a
//! site counts as spread evenly over its volumes, and each of them must have room for it.

use std::collections::{BTreeMap, BTreeSet};

use super::{Layout, Volume};

/// A node and a storage type.
pub(super) type Site = (usize, usize);

/// Sorts as the number does, which must not be negative.
pub(super) fn rank(value: f64) -> u64 {
    value.max(0.0).to_bits()
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Order {
    Coolest,
    Emptiest,
}

pub(super) struct Sites {
    pub volumes: Vec<Volume>,
    pub loads: Vec<Option<f64>>,
    members: BTreeMap<Site, Vec<usize>>,
    /// Those that take replicas.
    open: BTreeSet<Site>,
    /// For each [`Order`]: the storage type, the rank and the node.
    orders: [BTreeSet<(usize, u64, usize)>; 2],
    ranks: BTreeMap<Site, [Option<u64>; 2]>,
    sites_of_disks: Vec<Vec<Site>>,
}

impl Sites {
    pub fn new(layout: &Layout) -> Self {
        let mut members = BTreeMap::<_, Vec<_>>::new();
        let mut sites_of_disks = vec![Vec::new(); layout.disks.len()];
        for (index, volume) in layout.volumes.iter().enumerate() {
            let site = (volume.node, volume.medium);
            members.entry(site).or_default().push(index);
            sites_of_disks[volume.disk].push(site);
        }
        let is_well = |&volume: &usize| !layout.disks[layout.volumes[volume].disk].hung;
        let open = (members.iter()).filter(|(site, volumes)| {
            layout.nodes[site.0].in_service && volumes.iter().all(is_well)
        });
        let mut sites = Self {
            volumes: layout.volumes.clone(),
            loads: layout.disks.iter().map(|it| it.load).collect(),
            open: open.map(|(site, _)| *site).collect(),
            members,
            orders: Default::default(),
            ranks: BTreeMap::new(),
            sites_of_disks,
        };
        (sites.open.clone().into_iter()).for_each(|site| sites.rerank(site));
        sites
    }

    /// The best first. Sites of unknown load are not among the coolest.
    pub fn in_order(&self, order: Order, medium: usize) -> impl Iterator<Item = Site> {
        let of_medium = self.orders[order as usize].range((medium, 0, 0)..(medium + 1, 0, 0));
        of_medium.map(|&(medium, _, node)| (node, medium))
    }

    /// The mean of its volumes'.
    pub fn load(&self, site: Site) -> Option<f64> {
        let loads = self.members[&site].iter();
        let sum: Option<f64> = loads.map(|&it| self.loads[self.volumes[it].disk]).sum();
        Some(sum? / self.members[&site].len() as f64)
    }

    /// That of its fullest volume, if that got `more_bytes`.
    pub fn fullness_with(&self, site: Site, more_bytes: u64) -> f64 {
        let volumes = self.members[&site].iter().map(|&it| &self.volumes[it]);
        volumes.fold(0.0, |most, it| it.fullness_with(more_bytes).max(most))
    }

    pub fn shift(&mut self, from: usize, to: Site, bytes: u64, load: f64) {
        self.volumes[from].free_bytes = self.volumes[from].free_bytes.saturating_add(bytes);
        self.add_load(from, -load);
        let members = self.members[&to].clone();
        for &index in &members {
            let free_bytes = &mut self.volumes[index].free_bytes;
            *free_bytes = free_bytes.saturating_sub(bytes / members.len() as u64);
            self.add_load(index, load / members.len() as f64);
        }
    }

    fn add_load(&mut self, volume: usize, load: f64) {
        let disk = self.volumes[volume].disk;
        self.loads[disk] = self.loads[disk].map(|it| (it + load).max(0.0));
        (self.sites_of_disks[disk].clone().into_iter()).for_each(|site| self.rerank(site));
    }

    fn rerank(&mut self, site: Site) {
        if !self.open.contains(&site) {
            return;
        }
        let new = [self.load(site), Some(self.fullness_with(site, 0))].map(|it| it.map(rank));
        let old = self.ranks.insert(site, new).unwrap_or_default();
        for ((order, old), new) in self.orders.iter_mut().zip(old).zip(new) {
            if let Some(old) = old {
                order.remove(&(site.1, old, site.0));
            }
            order.extend(new.map(|new| (site.1, new, site.0)));
        }
    }
}
