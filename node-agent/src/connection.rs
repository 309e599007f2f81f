//! One connection's life, from its first packet to its client's leaving.

use std::{
    os::fd::{AsFd, OwnedFd},
    sync::Arc,
    time::Duration,
};

use ibis_protocol::{
    Direction, Kind,
    socket::{Footprint, HookReport, Open, Reply, Request},
};
use ibis_scheduler::PageCache;
use rustix::fs::FileType;

use crate::{
    disk::NewStream,
    heat,
    identity::{self, Caller},
    loan::Loan,
    node::{Node, Seat},
    page_cache::CachedFile,
    peer::{Packet, Peer},
    stat::Stat,
    user_names::USER_NAMES,
};

/// A client sends its first packet as it connects, so this only ends connections that are no clients.
const OPEN_WITHIN: Duration = Duration::from_secs(10);
const ONE_DESCRIPTOR: &str = "a stream has one descriptor, in its first packet";

pub async fn serve(socket: OwnedFd, node: Arc<Node>) {
    let Ok(peer) = Peer::new(socket, |uid| node.user(uid)).map(Arc::new) else {
        return;
    };
    if let Err(reason) = converse(&node, &peer).await {
        node.count_refusal();
        peer.refuse(&reason);
    }
}

async fn converse(node: &Node, peer: &Arc<Peer>) -> Result<(), String> {
    peer.admit()?;
    let Ok(Some(first)) = tokio::time::timeout(OPEN_WITHIN, peer.receive()).await else {
        return Ok(());
    };
    let Packet {
        request,
        footprint,
        mut files,
        ..
    } = first;
    match request.map_err(|error| error.to_string())? {
        Request::Open(_) if files.len() > 1 => Err(ONE_DESCRIPTOR.to_owned()),
        Request::Open(open) => {
            let missing = "no descriptor arrived; the agent may be at its limit of open files";
            let file = files.pop().ok_or(missing)?;
            let stat = Stat::of(file.as_fd()).map_err(|error| error.to_string())?;
            let mut stream = examine(node, peer, open, file, &stat)?;
            let caller = identify(node, peer, &mut stream.open, &stat).await;
            serve_stream(node, &caller, stream, footprint).await
        }
        Request::Hooks(report) => serve_hooks(node, peer, report).await,
        _ => Err("a connection has to start by opening a stream".to_owned()),
    }
}

/// Nothing is done to a file until it is known to be on a managed disk.
fn examine(
    node: &Node,
    peer: &Arc<Peer>,
    open: Open,
    mut file: Loan,
    stat: &Stat,
) -> Result<NewStream, String> {
    file.hand_to(node.disk_of(stat.device)?.closer());
    peer.user.check()?;
    let file = CachedFile::new(file, stat).map_err(|error| error.to_string())?;
    let is_read = open.direction == Direction::Read;
    let cached = is_read && looks_cached(&file, &open, stat.bytes);
    let warms = is_read && !cached && open.kind == Kind::Hdfs;
    Ok(NewStream {
        block: warms.then(|| heat::block_at(&file.path()?)).flatten(),
        cached,
        open,
        file,
        peer: peer.clone(),
    })
}

/// By three samples, since the range may be gigabytes. The first of them settles it for a cold file.
fn looks_cached(file: &CachedFile, open: &Open, size: u64) -> bool {
    let (first, end) = (open.position, open.end.min(size));
    let samples = || [end - 1, first.midpoint(end - 1), first];
    first < end && samples().iter().all(|&at| file.is_cached(at..at + 1))
}

/// Finds out what is needed to judge the stream's claim.
async fn identify(node: &Node, peer: &Peer, open: &mut Open, file: &Stat) -> Caller {
    let caller = match peer.user.is_trusted {
        true => Caller::Trusted,
        false => Caller::Other {
            uid: peer.user.uid,
            name: USER_NAMES.of(peer.user.uid).await,
        },
    };
    identity::spell_plainly(&mut open.tenant);
    // A shuffle server goes by the file's path, which a Spark job chooses. It cannot choose the owner.
    let is_map_output = open.kind == Kind::Shuffle && file.kind == FileType::RegularFile;
    if is_map_output && caller.user(open).is_none() && !node.trusts(file.owner) {
        open.user = USER_NAMES.of(file.owner).await;
    }
    let user = caller.user(open);
    if user.is_some() || peer.user.is_trusted && identity::is_hearsay(open) {
        node.hear_of(&open.tenant, user).await;
    }
    caller
}

async fn serve_stream(
    node: &Node,
    caller: &Caller,
    mut stream: NewStream,
    mut footprint: Option<Footprint>,
) -> Result<(), String> {
    let mut resumed = None;
    loop {
        let seat = node.open(caller, stream.clone())?;
        if resumed.is_some() {
            seat.disk.handle(seat.stream, resumed, None, None);
        }
        let moved = follow(node, caller, &stream, &seat, &mut footprint).await;
        seat.disk.close(seat.stream);
        let Some((position, wanted)) = moved? else {
            return Ok(());
        };
        (stream.open.position, stream.open.fail_opens) = (position, 0);
        resumed = Some(Request::Progress { position, wanted });
    }
}

/// Until the client leaves. If the verdict on its claim is reversed first, returns how far it has
/// got and wants to go, so that it can go on as the other tenant.
async fn follow(
    node: &Node,
    caller: &Caller,
    stream: &NewStream,
    seat: &Seat,
    footprint: &mut Option<Footprint>,
) -> Result<Option<(u64, u64)>, String> {
    let (peer, direction, mut verdict) = (&stream.peer, stream.open.direction, seat.verdict);
    let mut watch = (node.threads).watch(peer.pid, &seat.disk, seat.stream, direction, *footprint);
    while let Some(packet) = peer.receive().await {
        if !packet.files.is_empty() {
            return Err(ONE_DESCRIPTOR.to_owned());
        }
        let progress = match packet.request {
            Ok(Request::Progress { position, wanted }) => Some((position, wanted)),
            _ => None,
        };
        *footprint = packet.footprint.or(*footprint);
        let spent = packet.footprint.and_then(|it| watch.note(it));
        seat.disk
            .handle(seat.stream, packet.request.ok(), packet.offset, spent);
        if verdict.may_change() && progress.is_some() {
            verdict = node.judge(caller, &stream.open);
            if verdict.holds() != seat.verdict.holds() {
                return Ok(progress);
            }
        }
    }
    Ok(None)
}

async fn serve_hooks(node: &Node, peer: &Peer, first: HookReport) -> Result<(), String> {
    if !peer.user.is_trusted {
        return Err("hooks are reported only by the users in ibis.agent.daemon-users".to_owned());
    }
    let connection = node.with_hooks(|hooks| hooks.connect());
    let mut request = Some(Ok(Request::Hooks(first)));
    while let Some(received) = request {
        if let Ok(Request::Hooks(report)) = received {
            node.with_hooks(|hooks| hooks.note(connection, report));
        }
        peer.send(&Reply::Noted);
        request = peer.receive().await.map(|packet| packet.request);
    }
    node.with_hooks(|hooks| hooks.disconnect(connection));
    Ok(())
}
