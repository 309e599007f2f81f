//! Whose window it is.

use std::{net::Ipv4Addr, time::Duration};

/// With more servers, neighbours share a window. Shorter ones would be filled by no disk.
const MOST_WINDOWS: usize = 16;
/// A DataNode refills a stream's sockets after its reader has stopped. If the next node began meanwhile,
/// the disk would seek between them, fall behind, and never be left with one stream. So a window's end
/// is kept quiet, for as long as a hard disk needs for the largest sockets, or for half the window.
const LONGEST_QUIET: Duration = Duration::from_millis(250);

/// A DataNode: its host's number, and below that its port. All nodes sort servers alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Server(pub u64);

impl Server {
    /// From `host:port`. An IPv4 address is its own number, and any other host is hashed.
    pub fn at(address: &str) -> Option<Self> {
        let (host, port) = address.rsplit_once(':')?;
        let hash = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        let host = (host.parse::<Ipv4Addr>())
            .map_or_else(|_| host.bytes().fold(0x811c_9dc5, hash), u32::from);
        let port: u16 = port.parse().ok()?;
        Some(Self(u64::from(host) << 16 | u64::from(port)))
    }

    /// The number of its host.
    pub fn host(self) -> u64 {
        self.0 >> 16
    }
}

/// What staggers one node's windows against the others'.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Node {
    /// A [host](Server::host). It takes the place of its own DataNode, and without one its number.
    Host(u64),
    /// A number that the user gave.
    Number(u64),
}

/// The time until the window that `node` has for the server at that place of the sorted roster.
pub(super) fn delay(
    now: Duration,
    rotation: Duration,
    roster: &[Server],
    node: Node,
    place: usize,
) -> Duration {
    if rotation.is_zero() {
        return Duration::ZERO;
    }
    let windows = roster.len().min(MOST_WINDOWS);
    // In proportion, so that nodes whose rosters differ a little have much the same windows.
    let window_of = |place: usize| (place * windows / roster.len()) as u128;
    let first = match node {
        Node::Number(number) => number.into(),
        Node::Host(host) => {
            let own = roster.partition_point(|it| it.host() < host);
            let has_one = roster.get(own).is_some_and(|it| it.host() == host);
            if has_one { window_of(own) } else { host.into() }
        }
    };
    let (windows, length) = (windows as u128, rotation.as_nanos());
    let turn = (window_of(place) + windows - first % windows) % windows;
    let [opens, ends] = [turn, turn + 1].map(|it| it * length / windows);
    let closes = ends - LONGEST_QUIET.as_nanos().min((ends - opens) / 2);
    let phase = now.as_nanos() % length;
    if (opens..closes).contains(&phase) {
        return Duration::ZERO;
    }
    Duration::from_nanos(((opens + length - phase) % length) as u64)
}
