//! What differs in a scenario whose jobs compete for the NameNode, and not for disks.

use ibis_protocol::ApplicationId;
use ibis_protocol::broker::ClusterStatus;

use crate::NodeSpec;
use crate::engines::MetadataLoad;

/// With the first, so that heartbeats from several DataNodes share the queue.
const DATANODES: usize = 3;

pub(super) const NO_CGROUPS: &str = "cgroups cannot tell one job's NameNode calls from another's";

/// The local Hadoop's nodes.
pub(super) fn nodes(first: NodeSpec) -> Vec<NodeSpec> {
    let first = MetadataLoad::on(first).with("ibis.metadata.enabled", true);
    let mut nodes = vec![first.clone().without_node_manager(); DATANODES];
    nodes[0] = first;
    nodes
}

/// The calls of an application's that NameNodes have counted, if they share by weight now.
pub(super) fn calls_of(status: &ClusterStatus, application: ApplicationId) -> u64 {
    let reports = status.namenodes.iter().map(|it| &it.report);
    let sharing = reports.filter(|it| it.state == ibis_protocol::metadata::QueueState::Sharing);
    let callers = sharing.flat_map(|it| &it.callers);
    let own = callers.filter(|it| it.name.tenant == application.into() && !it.name.unconfirmed);
    own.map(|it| it.total.calls).sum()
}
