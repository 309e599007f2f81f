//! The agent's end of one client connection: packets in and out.

use std::{
    io::{self, IoSliceMut},
    mem::MaybeUninit,
    os::fd::{AsRawFd, OwnedFd},
    sync::Arc,
};

use ibis_protocol::socket::{
    self, Footprint, MAX_PACKET_BYTES, PacketError, Reply, Request, printable,
};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, SendFlags,
};
use serde::Serialize;
use tokio::io::{Interest, unix::AsyncFd};

use crate::{loan::Loan, users::User};

/// Leaves room in a packet for the version, the variant and the length.
const MAX_REASON_BYTES: usize = MAX_PACKET_BYTES - 4;

#[derive(Debug)]
pub struct Peer {
    socket: AsyncFd<Loan>,
    pub user: Arc<User>,
    /// `None` for a process outside our PID namespace.
    pub pid: Option<u32>,
}

pub struct Packet {
    pub request: Result<Request, PacketError>,
    pub footprint: Option<Footprint>,
    /// Where the call starts that it asks a turn for.
    pub offset: Option<u64>,
    pub files: Vec<Loan>,
}

/// Has the runtime tell us when `socket` can be read. It has to own its descriptor.
pub fn watch<T: AsRawFd>(socket: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: tokio has no type for this kind of socket. An owned descriptor stays open and the
    // same for as long as the `AsyncFd` holds it.
    Ok(unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?)
}

impl Peer {
    pub fn new(socket: OwnedFd, user_of: impl FnOnce(u32) -> Arc<User>) -> io::Result<Self> {
        // rustix's wrapper cannot hold the pid 0 of a process that we cannot see.
        let peer = getsockopt(&socket, PeerCredentials)?;
        let user = user_of(peer.uid());
        Ok(Self {
            socket: watch(user.lend(socket))?,
            user,
            pid: (peer.pid() > 0).then_some(peer.pid() as u32),
        })
    }

    /// Whether its user has room for this connection. If not, no queue may keep it either.
    pub fn admit(&self) -> Result<(), String> {
        let turn_away = |_: &String| self.socket.get_ref().close_in_place();
        self.user.check().inspect_err(turn_away)
    }

    /// The next packet, or `None` once the client has gone.
    pub async fn receive(&self) -> Option<Packet> {
        let mut seemed_gone = false;
        let packet = loop {
            let receive = |socket: &Loan| self.receive_now(socket);
            match self.socket.async_io(Interest::READABLE, receive).await {
                // A client that leaves with a grant unread resets the connection. That is reported
                // once, ahead of its last reports, which are still to be counted.
                Err(error) if error.kind() == io::ErrorKind::ConnectionReset => {}
                // The kernel finds the queue empty, and only then looks whether the client has left.
                // Its last reports may have come in between.
                Ok(None) if !seemed_gone => seemed_gone = true,
                Ok(None) => {
                    self.socket.get_ref().close_in_place();
                    return None;
                }
                result => break result.ok().flatten()?,
            }
        };
        self.user.take_turn().await;
        Some(packet)
    }

    fn receive_now(&self, socket: &Loan) -> io::Result<Option<Packet>> {
        let mut buffer = [0; MAX_PACKET_BYTES];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let data = &mut [IoSliceMut::new(&mut buffer)];
        let received = net::recvmsg(socket, data, &mut control, RecvFlags::CMSG_CLOEXEC)?;
        // Padding leaves room for a few, and the kernel installs as many as fit.
        let mut files = Vec::new();
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(sent) = message {
                files.extend(sent.map(|file| self.user.lend(file)));
            }
        }
        if received.bytes == 0 {
            return Ok(None);
        }
        let decoded = match received.flags.contains(ReturnFlags::TRUNC) {
            true => Err(PacketError::TooLong),
            false => socket::decode_request(&buffer[..received.bytes]),
        };
        Ok(Some(Packet {
            footprint: decoded.as_ref().ok().and_then(|it| it.1),
            offset: socket::decode_call_offset(&buffer[..received.bytes]),
            request: decoded.map(|it| it.0),
            files,
        }))
    }

    /// Never waits. A client that has stopped reading asks again when it needs an answer.
    pub fn send(&self, reply: &impl Serialize) {
        if let Ok(packet) = socket::encode(reply, &mut [0; MAX_PACKET_BYTES]) {
            let _ = net::send(self.socket.get_ref(), packet, SendFlags::NOSIGNAL);
        }
    }

    pub fn refuse(&self, reason: &str) {
        self.send(&Reply::Refused(printable(reason, MAX_REASON_BYTES)));
    }
}
