//! HDFS's own upkeep beside its clients, and clients that are held hard.

mod balancer;
mod held;
mod load;
mod recovery;

use ibis_lab::{GIB, MIB, NodeSpec};

pub use self::{
    balancer::LOG,
    held::{CAPPED, STARVED},
    recovery::{DECOMMISSION, REPLICATE},
};
use crate::case::Rig;

/// Hadoop's own brakes are off, as they are when an admin is in a hurry.
const TWO_NODES: Rig = Rig {
    name: "two DataNodes",
    nodes: 2,
    disk_bytes: 8 * GIB,
    disk_rate: 50 * MIB,
    configure: |index, node| {
        let node = with_users(node)
            .with("dfs.datanode.balance.bandwidthPerSec", "10g")
            .with("dfs.namenode.replication.max-streams", 20)
            .with("dfs.namenode.replication.max-streams-hard-limit", 40)
            .with("dfs.namenode.replication.work.multiplier.per.iteration", 10)
            .with("dfs.namenode.decommission.interval", 1)
            .with("ibis.tenant.user:heavy.weight", 100)
            .with("ibis.tenant.user:heaviest.weight", 1000);
        Ok(match index {
            0 => node,
            _ => node.without_node_manager(),
        })
    },
};

fn with_users(node: NodeSpec) -> NodeSpec {
    node.with("dfs.block.access.token.enable", true)
        .with("dfs.permissions.enabled", false)
        .with("dfs.replication", 1)
        .with("mapreduce.client.submit.file.replication", 1)
}
