//! One stream's life, from its first packet to its client's leaving.

use std::{os::fd::OwnedFd, sync::Arc, time::Duration};

use ibis_protocol::socket::{Reply, Request};
use ibis_scheduler::StreamId;

use crate::{
    disk::DiskService,
    node::Node,
    page_cache::CachedFile,
    peer::{Packet, Peer},
};

/// A client sends its first packet as it connects, so this only ends connections that are no clients.
const OPEN_WITHIN: Duration = Duration::from_secs(10);

pub async fn serve(socket: OwnedFd, node: Arc<Node>) {
    let Ok(peer) = Peer::new(socket).map(Arc::new) else {
        return;
    };
    let Ok(Some(first)) = tokio::time::timeout(OPEN_WITHIN, peer.receive()).await else {
        return;
    };
    let (disk, stream) = match open(&node, &peer, first) {
        Ok(opened) => opened,
        Err(reason) => {
            node.count_refusal();
            return peer.send(&Reply::Refused(reason));
        }
    };
    while let Some(packet) = peer.receive().await {
        disk.handle(stream, packet.request.ok());
    }
    disk.close(stream);
}

fn open(
    node: &Node,
    peer: &Arc<Peer>,
    first: Packet,
) -> Result<(Arc<DiskService>, StreamId), String> {
    let Request::Open(mut open) = first.request.map_err(|error| error.to_string())? else {
        return Err("a connection has to start by opening a stream".to_owned());
    };
    let file = first
        .file
        .ok_or("no descriptor arrived; the agent may be at its limit of open files")?;
    let file = CachedFile::new(file).map_err(|error| error.to_string())?;
    let uid = peer.uid().map_err(|error| error.to_string())?;
    node.count_fail_opens(open.fail_opens);
    node.check_claims(uid, &mut open);
    let disk = node.disk_of(file.device())?;
    let weight = node.weight_of(&open.tenant);
    let stream = disk.open(&open, weight, file, peer.clone())?;
    Ok((disk, stream))
}
