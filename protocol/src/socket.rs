//! Messages on the agent's Unix socket.
//!
//! The socket is `SOCK_SEQPACKET`, and one connection carries one stream: a pass over one file, in
//! one direction. Each packet is a version byte and then one message in postcard's encoding, which
//! numbers variants by position. So new messages go last, and existing ones never change.
//!
//! A request may be followed, in its packet, by a [`Footprint`], a call by its offset instead, and
//! a grant by a [`Pacing`]. Readers ignore whatever else follows.
//!
//! A daemon also keeps one connection that carries no stream, only [`Request::Hooks`].

mod hooks;

use std::ops::Range;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub use self::hooks::HookReport;
use crate::{Direction, JobPolicy, Kind, Tenant};

/// The first byte of every packet.
pub const VERSION: u8 = 1;
/// No packet is longer.
pub const MAX_PACKET_BYTES: usize = 512;
/// The most that one call may wait for. A larger one goes ahead once this much of it is ready.
pub const MAX_CALL_BYTES: u64 = 4 << 20;
/// Longer user names are cut here.
pub const MAX_USER_BYTES: usize = 128;
/// The grant that lets a stream run freely.
pub const UNLIMITED: u64 = u64::MAX;

/// From a client to the agent.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// The first packet. It carries a read-only descriptor of the file.
    Open(Open),
    /// The stream has got this far.
    Progress {
        /// Everything before this offset has been read or written.
        position: u64,
        /// The next call ends at this offset.
        wanted: u64,
    },
    /// Asks for the current grant again, to learn whether the agent is alive.
    Ping,
    /// The stream has moved bytes away from its position, since it last said so.
    Scattered(Scattered),
    /// Asks for a turn in which to make a call. The number comes back in [`Reply::Turn`].
    Call(u32, Call),
    /// That call has ended, having moved this many bytes at the device.
    CallEnded(u64),
    /// A call that took no turn, in the hope that it was cached, read this many bytes from the device.
    Missed(u64),
    /// The stream is forcing its data to the device, without a turn.
    Synced,
    /// The stream is a log: its writer flushes small pieces, and waits for each.
    Log,
    /// In place of [`Request::Open`], and then as often as there is news. It holds until the
    /// connection closes, and is answered by [`Reply::Noted`].
    Hooks(HookReport),
}

/// The thread that sends a request, and the kernel's running counts for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct Footprint {
    /// Its id, as its own process sees it.
    pub thread: u32,
    /// What it has asked devices for, readahead included.
    pub read_bytes: u64,
    /// How often it has gone to sleep, for any reason.
    pub sleeps: u64,
}

/// A batch of calls that do not follow the stream's position.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct Scattered {
    /// What they read or wrote.
    pub bytes: u64,
    /// How many of them did not continue the call before.
    pub seeks: u32,
    /// The bounds of what they left dirty. Unless that is empty, `bytes` count against the grant.
    pub dirtied: Range<u64>,
}

/// A call that the client makes itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Call {
    /// This many bytes, somewhere new.
    Seek(u64),
    /// This many bytes, from where the last call ended.
    Sequential(u64),
    /// `fsync` or `fdatasync`.
    Sync,
}

/// What a stream is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Open {
    /// Who the client says that the I/O is for.
    pub tenant: Tenant,
    /// What that tenant asks for, if it is no YARN job.
    pub policy: JobPolicy,
    /// What it is for.
    pub kind: Kind,
    /// Reading or writing.
    pub direction: Direction,
    /// The offset at which it starts.
    pub position: u64,
    /// A reader goes no further than this offset.
    pub end: u64,
    /// How often this process has gone without the agent since it last said so.
    pub fail_opens: u64,
    /// The user whom the daemon has verified as its caller, if it verifies any.
    pub user: Option<String>,
}

/// From the agent to a client.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    /// Replaces the previous grant, even a larger one.
    Grant {
        /// The stream may go up to this offset.
        until: u64,
        /// Whether its tenant's I/O takes turns.
        paced: bool,
    },
    /// The agent will not schedule this stream, for the reason given. The I/O goes ahead.
    Refused(String),
    /// The call with this number may go ahead.
    Turn(u32),
    /// A [`Request::Hooks`] has arrived.
    Noted,
}

/// More about a [`Reply::Grant`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct Pacing {
    /// Whether its tenant has a limit, and so is slow on purpose.
    pub capped: bool,
}

/// A packet that cannot be written or read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PacketError {
    /// The peer is from a release with another format.
    #[error("the peer speaks socket protocol {0}, and this release speaks {VERSION}")]
    Version(u8),
    /// The bytes are no message, or the message is too long.
    #[error("malformed packet")]
    Malformed,
    /// The packet was cut off as it was received.
    #[error("a packet may have at most {MAX_PACKET_BYTES} bytes")]
    TooLong,
}

/// At most `max_bytes` of `text`, with `?` for each control character.
pub fn printable(text: &str, max_bytes: usize) -> String {
    let mut clean = String::new();
    for letter in text.chars() {
        if clean.len() + letter.len_utf8() > max_bytes {
            break;
        }
        clean.push(if letter.is_control() { '?' } else { letter });
    }
    clean
}

/// Writes `message` into `buffer`, and returns the packet.
pub fn encode<'a>(
    message: &impl Serialize,
    buffer: &'a mut [u8; MAX_PACKET_BYTES],
) -> Result<&'a [u8], PacketError> {
    match postcard::to_slice(&(VERSION, message), buffer) {
        Ok(packet) => Ok(packet),
        Err(_) => Err(PacketError::Malformed),
    }
}

/// Reads one packet.
pub fn decode<T: DeserializeOwned>(packet: &[u8]) -> Result<T, PacketError> {
    take(packet).map(|(message, _)| message)
}

/// Reads a request, and the footprint that follows it, if one does.
pub fn decode_request(packet: &[u8]) -> Result<(Request, Option<Footprint>), PacketError> {
    take(packet).map(|(request, rest)| (request, postcard::from_bytes(rest).ok()))
}

/// The offset at which a [`Request::Call`] starts, if the packet is one and says so.
pub fn decode_call_offset(packet: &[u8]) -> Option<u64> {
    match take(packet) {
        Ok((Request::Call(..), rest)) => postcard::from_bytes(rest).ok(),
        _ => None,
    }
}

/// Reads a reply, and whatever it says of pacing.
pub fn decode_reply(packet: &[u8]) -> Result<(Reply, Pacing), PacketError> {
    take(packet).map(|(reply, rest)| (reply, postcard::from_bytes(rest).unwrap_or_default()))
}

fn take<T: DeserializeOwned>(packet: &[u8]) -> Result<(T, &[u8]), PacketError> {
    match packet {
        [VERSION, body @ ..] => postcard::take_from_bytes(body).map_err(|_| PacketError::Malformed),
        [version, ..] => Err(PacketError::Version(*version)),
        [] => Err(PacketError::Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(tenant: &str, offset: u64) -> Request {
        Request::Open(Open {
            tenant: tenant.to_owned().into(),
            policy: JobPolicy {
                weight: "2".parse().ok(),
                limit_bytes_per_s: Some(offset),
                floor_bytes_per_s: Some(offset),
                latency: Some(std::time::Duration::from_secs(offset)),
            },
            kind: Kind::Background,
            direction: Direction::Write,
            position: offset,
            end: offset,
            fail_opens: offset,
            user: Some(printable(tenant, MAX_USER_BYTES)),
        })
    }

    fn assert_wire<T>(message: T, bytes: &[u8])
    where
        T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug,
    {
        assert_eq!(encode(&message, &mut [0; MAX_PACKET_BYTES]), Ok(bytes));
        assert_eq!(decode(bytes), Ok(message));
    }

    #[test]
    fn version_1_keeps_its_bytes() {
        assert_wire(
            open("ab", 5),
            &[
                &[1, 0, 2, b'a', b'b', 1][..],
                &2_f64.to_le_bytes(),
                &[1, 5, 1, 5, 1, 5, 0, 3, 1, 5, 5, 5, 1, 2, b'a', b'b'],
            ]
            .concat(),
        );
        assert_wire(
            Request::Progress {
                position: 1,
                wanted: 128,
            },
            &[1, 1, 1, 0x80, 1],
        );
        assert_wire(Request::Ping, &[1, 2]);
        let scattered = Scattered {
            bytes: 9,
            seeks: 2,
            dirtied: 3..4,
        };
        assert_wire(Request::Scattered(scattered), &[1, 3, 9, 2, 3, 4]);
        assert_wire(Request::Call(6, Call::Sequential(8)), &[1, 4, 6, 1, 8]);
        assert_wire(Request::CallEnded(8), &[1, 5, 8]);
        assert_wire(Request::Missed(8), &[1, 6, 8]);
        assert_wire(Request::Synced, &[1, 7]);
        assert_wire(Request::Log, &[1, 8]);
        assert_wire(
            Request::Hooks(HookReport::new("r", "g", Some("p"))),
            &[1, 9, 1, b'r', 1, b'g', 1, 1, b'p'],
        );
        assert_wire(Reply::Noted, &[1, 3]);
        assert_wire(
            Reply::Grant {
                until: 7,
                paced: true,
            },
            &[1, 0, 7, 1],
        );
        assert_wire(Reply::Turn(6), &[1, 2, 6]);
        assert_wire(Reply::Refused("x".into()), &[1, 1, 1, b'x']);
    }

    #[test]
    fn the_longest_open_fits() {
        let footprint = Footprint {
            thread: u32::MAX,
            read_bytes: u64::MAX,
            sleeps: u64::MAX,
        };
        let longest = (open(&"x".repeat(1000), u64::MAX), footprint);
        let mut buffer = [0; MAX_PACKET_BYTES];
        assert_eq!(decode(encode(&longest, &mut buffer).unwrap()), Ok(longest));
    }

    #[test]
    fn a_footprint_is_optional_for_both_ends() {
        let footprint = Footprint {
            thread: 7,
            read_bytes: 8,
            sleeps: 9,
        };
        let packet = [1, 2, 7, 8, 9];
        assert_wire((Request::Ping, footprint), &packet);
        assert_eq!(
            decode_request(&packet),
            Ok((Request::Ping, Some(footprint)))
        );
        assert_eq!(decode_request(&packet[..2]), Ok((Request::Ping, None)));
        // As a release without footprints reads it.
        assert_eq!(postcard::from_bytes(&packet[1..]), Ok(Request::Ping));
    }

    #[test]
    fn a_call_s_offset_is_optional_for_both_ends() {
        let (call, packet) = (Request::Call(6, Call::Seek(8)), [1, 4, 6, 0, 8, 0x80, 1]);
        assert_wire((call.clone(), 128_u64), &packet);
        assert_eq!(decode_call_offset(&packet), Some(128));
        assert_eq!(decode_call_offset(&packet[..5]), None);
        assert_eq!(decode_call_offset(&[1, 2, 7, 8, 9]), None);
        // A release without offsets does not take one for a footprint.
        assert_eq!(decode_request(&packet), Ok((call, None)));
    }

    #[test]
    fn pacing_is_optional_for_both_ends() {
        let (until, paced) = (7, true);
        let (grant, packet) = (Reply::Grant { until, paced }, [1, 0, 7, 1, 1]);
        assert_wire((grant.clone(), Pacing { capped: true }), &packet);
        let is_capped = |packet: &[u8]| decode_reply(packet).unwrap().1.capped;
        assert!(is_capped(&packet) && !is_capped(&packet[..4]));
        assert_eq!(decode(&packet), Ok(grant));
    }

    #[test]
    fn hook_reports_are_bounded_and_printable() {
        let long = "€".repeat(1000);
        let longest = Request::Hooks(HookReport::new(&long, &long, Some(&long)));
        let mut buffer = [0; MAX_PACKET_BYTES];
        assert_eq!(decode(encode(&longest, &mut buffer).unwrap()), Ok(longest));
        assert_eq!(
            decode(&[1, 9, 1, b'\n', 1, 0x1b, 0]),
            Ok(Request::Hooks(HookReport::new("?", "?", None)))
        );
    }

    #[test]
    fn other_versions_and_noise_are_told_apart() {
        assert_eq!(decode::<Request>(&[2, 2]), Err(PacketError::Version(2)));
        assert_eq!(decode::<Request>(&[1, 99]), Err(PacketError::Malformed));
        assert_eq!(decode::<Request>(&[]), Err(PacketError::Malformed));
    }
}
