//! Joins the NameNode's books and the agents' figures into the planner's layout.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail};
use ibis_protocol::heat::{BlockHeat, pool_number};
use ibis_scheduler::migration::{Block, Disk, Goals, Layout, Node, PastMove, Replica, Volume};

use super::{
    journal::Journal,
    loads::Loads,
    mover::{Fields, Mover},
};
use crate::show::count;

/// Some of a full volume's blocks will be hot, or have nowhere to go.
const SPARE: u64 = 3;
/// Twenty for each move that a plan can hold.
const MOST_BLOCKS: usize = 2_000_000;

pub struct NodeName {
    pub uuid: String,
    pub address: String,
}

pub struct VolumeName {
    pub storage_id: String,
    pub storage_type: String,
    /// If its agent has said.
    pub dir: Option<String>,
}

/// A block as the NameNode has it, without heat.
#[derive(Debug, PartialEq)]
pub struct Located {
    pub block: Block,
    pub stamp: String,
}

/// A layout, and the names of its parts.
#[derive(Default)]
pub struct Survey {
    pub layout: Layout,
    pub nodes: Vec<NodeName>,
    pub volumes: Vec<VolumeName>,
    /// Each block's generation stamp.
    pub stamps: Vec<String>,
    /// How many moves a DataNode takes part in at once.
    pub moves_per_node: usize,
    pool: Option<u32>,
    volume_ids: BTreeMap<String, usize>,
    /// By disk, and then by block.
    heats: BTreeMap<usize, BTreeMap<i64, BlockHeat>>,
}

/// The place of `name` among `known`, which it joins if it is new.
fn number(known: &mut BTreeMap<String, usize>, name: &str) -> usize {
    let next = known.len();
    *known.entry(name.to_owned()).or_insert(next)
}

fn words(fields: &Fields) -> Vec<&str> {
    fields.iter().map(String::as_str).collect()
}

impl Survey {
    pub fn take(
        mover: &mut Mover,
        loads: &Loads,
        journal: &Journal,
        goals: &Goals,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let mut survey = Self::of_nodes(&mover.ask(&["nodes"])?)?;
        survey.add_loads(loads);
        survey.add_past(journal);
        let layout = &survey.layout;
        let unknown = |it: &&Volume| layout.disks[it.disk].load.is_none();
        let unknown = layout.volumes.iter().filter(unknown).count();
        if unknown > 0 && warnings.is_empty() {
            warnings.push(format!(
                "no agent has given the load of {}, so no hot block goes there or leaves",
                count(unknown, "volume")
            ));
        }
        survey.add_blocks(mover, goals)?;
        Ok(survey)
    }

    /// Each volume is a disk of its own, until an agent says otherwise.
    pub fn of_nodes(lines: &[Fields]) -> Result<Self> {
        let mut survey = Self::default();
        let [mut racks, mut domains, mut media]: [BTreeMap<String, usize>; 3] = Default::default();
        for fields in lines {
            let layout = &mut survey.layout;
            match words(fields)[..] {
                ["node", uuid, address, rack, domain, in_service] => {
                    layout.nodes.push(Node {
                        rack: number(&mut racks, rack),
                        domain: (!domain.is_empty()).then(|| number(&mut domains, domain)),
                        in_service: in_service.parse()?,
                    });
                    let (uuid, address) = (uuid.into(), address.into());
                    survey.nodes.push(NodeName { uuid, address });
                }
                ["volume", id, storage_type, capacity, free] if !layout.nodes.is_empty() => {
                    survey.volume_ids.insert(id.into(), layout.volumes.len());
                    layout.volumes.push(Volume {
                        node: layout.nodes.len() - 1,
                        disk: layout.disks.len(),
                        medium: number(&mut media, storage_type),
                        capacity_bytes: capacity.parse()?,
                        free_bytes: free.parse()?,
                    });
                    layout.disks.push(Disk {
                        load: None,
                        bytes_per_s: 0,
                        hung: false,
                    });
                    survey.volumes.push(VolumeName {
                        storage_id: id.into(),
                        storage_type: storage_type.into(),
                        dir: None,
                    });
                }
                ["pool", id, keeps_every_rack, moves_per_node] => {
                    survey.moves_per_node = moves_per_node.parse()?;
                    survey.pool = pool_number(id);
                    layout.keeps_every_rack = keeps_every_rack.parse()?;
                }
                _ => bail!("the mover has said {fields:?}; is ibis-shim.jar of this release?"),
            }
        }
        Ok(survey)
    }

    /// Each node's uuid and storage type that a move may go to. The DataNode picks the volume, so
    /// none of them may be nearly full.
    pub fn with_room(&self, goals: &Goals) -> BTreeSet<(&str, &str)> {
        let site = |volume: usize| {
            let node = &self.nodes[self.layout.volumes[volume].node];
            (&*node.uuid, &*self.volumes[volume].storage_type)
        };
        let open = (0..self.volumes.len()).filter(|&it| self.layout.has_room(it, goals));
        let full = self.layout.full_volumes(goals).into_iter().map(site);
        &open.map(site).collect::<BTreeSet<_>>() - &full.collect()
    }

    fn add_loads(&mut self, loads: &Loads) {
        let layout = &mut self.layout;
        for heat in &loads.heat.disks {
            let known = (heat.storage_ids.iter()).filter_map(|id| self.volume_ids.get(id));
            let volumes = Vec::from_iter(known.copied());
            let Some(&disk) = volumes.first() else {
                continue;
            };
            volumes
                .iter()
                .for_each(|&it| layout.volumes[it].disk = disk);
            layout.disks[disk].load = Some(heat.load);
            layout.disks[disk].bytes_per_s = heat.bytes_per_busy_second;
            let ours = heat.blocks.iter().filter(|it| Some(it.pool) == self.pool);
            (self.heats).insert(disk, ours.map(|it| (it.id, *it)).collect());
        }
        for load in loads.disks.nodes.iter().flat_map(|node| &node.disks) {
            for reported in &load.volumes {
                let id = reported.storage_id.as_ref();
                if let Some(&index) = id.and_then(|id| self.volume_ids.get(id)) {
                    let volume = &mut layout.volumes[index];
                    // The DataNode's figure leaves out its reserve, but can be older.
                    volume.free_bytes = volume.free_bytes.min(reported.available_bytes);
                    layout.disks[volume.disk].hung |= load.hung;
                    self.volumes[index].dir = Some(reported.dir.clone());
                }
            }
        }
    }

    fn add_past(&mut self, journal: &Journal) {
        let nodes = BTreeMap::from_iter(self.nodes.iter().map(|it| &it.uuid).zip(0..));
        for entry in journal.recent() {
            if let Some(&to) = nodes.get(&entry.to) {
                let from = nodes.get(&entry.from).copied();
                let past = self.layout.past.entry(entry.block).or_default();
                past.push(PastMove { from, to });
            }
        }
    }

    /// Only hot and full nodes are asked about, since the answers are work for the NameNode.
    fn add_blocks(&mut self, mover: &mut Mover, goals: &Goals) -> Result<()> {
        let mut searches = BTreeMap::<usize, (Vec<i64>, Vec<(usize, u64)>)>::new();
        let hot = self.layout.hot_disks(goals);
        for (disk, heats) in self.heats.iter().filter(|(disk, _)| hot.contains_key(disk)) {
            let (ids, _) = searches.entry(self.layout.volumes[*disk].node).or_default();
            ids.extend(heats.keys());
        }
        let full = self.layout.full_volumes(goals);
        let excess = |index: usize| goals.excess_bytes(&self.layout.volumes[index]) as f64;
        // All of them together give no more than one plan moves.
        let part = goals.max_bytes as f64 / full.iter().map(|&it| excess(it)).sum::<f64>().max(1.0);
        for index in full {
            let volume = &self.layout.volumes[index];
            let bytes = ((excess(index) * part.min(1.0)) as u64).max(1);
            let (_, amounts) = searches.entry(volume.node).or_default();
            amounts.push((index, bytes.saturating_mul(SPARE)));
        }
        let mut seen = BTreeSet::new();
        for (node, (ids, amounts)) in searches {
            if seen.len() >= MOST_BLOCKS {
                break;
            }
            for Located { mut block, stamp } in self.search(mover, node, &ids, &amounts)? {
                for replica in &mut block.replicas {
                    let heats = self.heats.get(&self.layout.volumes[replica.volume].disk);
                    if let Some(heat) = heats.and_then(|it| it.get(&block.id)) {
                        (replica.load, replica.cost_bytes) = (heat.load, heat.cost_bytes);
                    }
                }
                if seen.insert(block.id) {
                    self.layout.blocks.push(block);
                    self.stamps.push(stamp);
                }
            }
        }
        Ok(())
    }

    /// Those of `ids` that are on `node`, and an amount of others from some of its volumes.
    pub fn search(
        &self,
        mover: &mut Mover,
        node: usize,
        ids: &[i64],
        amounts: &[(usize, u64)],
    ) -> Result<Vec<Located>> {
        let ids = Vec::from_iter(ids.iter().map(i64::to_string)).join(",");
        let mut request = vec!["blocks".to_owned(), self.nodes[node].uuid.clone(), ids];
        for &(volume, bytes) in amounts {
            request.extend([self.volumes[volume].storage_id.clone(), bytes.to_string()]);
        }
        let lines = mover.ask(&words(&request))?;
        Ok(lines.iter().filter_map(|it| self.locate(it)).collect())
    }

    /// `None` if a replica is on a volume that is dead, or that the balancer would not touch.
    fn locate(&self, fields: &Fields) -> Option<Located> {
        let ["block", id, group, stamp, bytes, replicas, siblings] = words(fields)[..] else {
            return None;
        };
        let volumes = |list: &str| -> Option<Vec<usize>> {
            let ids = list.split_terminator(',');
            let mut volumes: Vec<_> =
                (ids.map(|id| self.volume_ids.get(id).copied())).collect::<Option<_>>()?;
            volumes.sort();
            Some(volumes)
        };
        let replica = |volume| Replica {
            volume,
            load: 0.0,
            cost_bytes: 0,
        };
        let node_of = |volume: usize| self.layout.volumes[volume].node;
        let block = Block {
            id: id.parse().ok()?,
            group: group.parse().ok()?,
            bytes: bytes.parse().ok()?,
            replicas: volumes(replicas)?.into_iter().map(replica).collect(),
            siblings: volumes(siblings)?.into_iter().map(node_of).collect(),
        };
        let stamp = stamp.to_owned();
        Some(Located { block, stamp })
    }

    /// The nodes that have a block or the rest of its group.
    pub fn holders(&self, block: &Block) -> BTreeSet<usize> {
        let own = (block.replicas.iter()).map(|it| self.layout.volumes[it.volume].node);
        own.chain(block.siblings.iter().copied()).collect()
    }
}

#[cfg(test)]
mod tests {
    use ibis_protocol::heat::{ClusterHeat, DiskHeat};

    use super::*;

    fn fields(line: &str) -> Fields {
        line.split('|').map(str::to_owned).collect()
    }

    fn survey() -> Survey {
        let lines = [
            "node|a|a:1|/r1||true",
            "volume|a1|DISK|100|50",
            "volume|a2|DISK|100|50",
            "node|b|b:1|/r2|d|false",
            "volume|b1|SSD|100|50",
            "pool|BP-7-10.0.0.1-1|false|100",
        ];
        Survey::of_nodes(&lines.map(fields)).unwrap()
    }

    #[test]
    fn volumes_share_their_disk_and_another_pool_s_blocks_are_left_out() {
        let block = |pool, id| BlockHeat {
            pool,
            id,
            load: 0.1,
            cost_bytes: 1,
        };
        let disks = vec![DiskHeat {
            storage_ids: ["gone", "a2", "a1"].map(String::from).into(),
            load: 0.9,
            bytes_per_busy_second: 1,
            blocks: vec![block(7, 1), block(8, 2)],
        }];
        let mut survey = survey();
        survey.add_loads(&Loads {
            heat: ClusterHeat { disks },
            ..Loads::default()
        });
        let layout = &survey.layout;
        let loads = (layout.volumes.iter()).map(|it| (it.disk, layout.disks[it.disk].load));
        let expected = [(1, Some(0.9)), (1, Some(0.9)), (2, None)];
        assert_eq!(Vec::from_iter(loads), expected);
        assert_eq!(Vec::from_iter(survey.heats[&1].keys()), [&1]);
    }

    #[test]
    fn only_nodes_in_service_and_below_the_ceiling_have_room() {
        let (mut survey, goals) = (survey(), Goals::default());
        assert_eq!(survey.with_room(&goals), [("a", "DISK")].into());
        survey.layout.volumes[0].free_bytes = 1;
        assert!(survey.with_room(&goals).is_empty());
        (survey.layout.volumes.iter_mut()).for_each(|it| it.free_bytes = 9);
        assert!(survey.with_room(&goals).is_empty());
    }

    #[test]
    fn a_block_with_a_replica_on_an_unknown_volume_is_left_alone() {
        let survey = survey();
        let known = survey.locate(&fields("block|-15|-16|1001|9|a2|b1"));
        assert_eq!(survey.holders(&known.unwrap().block), [0, 1].into());
        assert_eq!(survey.locate(&fields("block|5|5|1001|9|a2,x|")), None);
        assert!(Survey::of_nodes(&[fields("volume|a1|DISK|100|50")]).is_err());
    }
}
