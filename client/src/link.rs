//! One connection to the agent. No call here blocks, except [`Link::wait`].

use std::{
    io::{self, IoSlice},
    mem::MaybeUninit,
    os::fd::{BorrowedFd, OwnedFd},
    path::PathBuf,
    time::Duration,
};

use ibis_protocol::socket::{self, Footprint, MAX_PACKET_BYTES, Pacing, Reply, Request};
use nix::sys::{
    resource::{UsageWho, getrusage},
    socket::{getsockopt, sockopt::PeerCredentials},
};
use rustix::{
    event::{PollFd, PollFlags, Timespec},
    io::Errno,
    net::{
        self, AddressFamily, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
        SocketAddrUnix, SocketFlags, SocketType,
    },
};

use crate::HostedSocket;

/// More than a socket holds, yet a bound on reading, should the other end never stop.
pub(crate) const MAX_REPLIES: usize = 1024;

#[derive(Debug)]
pub(crate) struct Address {
    pub socket: PathBuf,
    pub agent_uids: Vec<u32>,
}

impl Address {
    /// Also returns the agent's user.
    pub fn connect(&self) -> io::Result<(OwnedFd, u32)> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let fd = net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None)?;
        net::connect(&fd, &SocketAddrUnix::new(&self.socket)?)?;
        // Whoever listens there is about to get descriptors of our files.
        // rustix's wrapper cannot hold the pid 0 of a peer outside our PID namespace.
        let uid = getsockopt(&fd, PeerCredentials)?.uid();
        let named = self.agent_uids.contains(&uid);
        if !(named || uid == 0 || uid == rustix::process::geteuid().as_raw()) {
            let reason = format!("it runs as uid {uid}, which is not ibis.agent.user");
            return Err(io::Error::other(reason));
        }
        Ok((fd, uid))
    }
}

/// The calling thread's.
fn footprint() -> Footprint {
    let usage = getrusage(UsageWho::RUSAGE_THREAD).ok();
    Footprint {
        thread: rustix::thread::gettid().as_raw_pid() as u32,
        read_bytes: usage.map_or(0, |it| it.block_reads() as u64 * 512),
        sleeps: usage.map_or(0, |it| it.voluntary_context_switches() as u64),
    }
}

#[derive(Debug)]
pub(crate) struct Link(pub Box<dyn HostedSocket>);

impl Link {
    fn with<T>(
        &self,
        mut call: impl FnMut(BorrowedFd<'_>) -> Result<T, Errno>,
    ) -> Result<T, Errno> {
        let mut result = Err(Errno::BADF);
        self.0.lend(&mut |socket| result = call(socket));
        result
    }

    pub fn send(&self, request: &Request, files: &[BorrowedFd<'_>]) -> io::Result<()> {
        let mut buffer = [0; MAX_PACKET_BYTES];
        // These come once in many calls, where the others can come with each.
        let packet = match request {
            Request::Open(_) | Request::Progress { .. } | Request::Scattered(_) => {
                socket::encode(&(request, footprint()), &mut buffer)
            }
            _ => socket::encode(request, &mut buffer),
        };
        self.send_packet(packet.map_err(io::Error::other)?, files)
    }

    /// Sends a [`Request::Call`] with the offset at which it starts.
    pub fn send_at(&self, call: &Request, offset: u64) -> io::Result<()> {
        let mut buffer = [0; MAX_PACKET_BYTES];
        let packet = socket::encode(&(call, offset), &mut buffer);
        self.send_packet(packet.map_err(io::Error::other)?, &[])
    }

    fn send_packet(&self, packet: &[u8], files: &[BorrowedFd<'_>]) -> io::Result<()> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if !files.is_empty() {
            control.push(SendAncillaryMessage::ScmRights(files));
        }
        let data = [IoSlice::new(packet)];
        self.with(|socket| net::sendmsg(socket, &data, &mut control, SendFlags::NOSIGNAL))?;
        Ok(())
    }

    /// The next reply that has arrived, if any.
    pub fn receive(&self) -> io::Result<Option<(Reply, Pacing)>> {
        let mut buffer = [0; MAX_PACKET_BYTES];
        let mut receive = || self.with(|socket| net::recv(socket, &mut buffer, RecvFlags::empty()));
        let mut received = receive();
        // An end and then a reset can each be reported once, ahead of replies sent before them.
        for _ in 0..2 {
            if matches!(received, Ok((0, _)) | Err(Errno::CONNRESET)) {
                received = receive();
            }
        }
        match received {
            Ok((0, _)) => Err(io::Error::other("it closed the connection")),
            Ok((length, _)) => socket::decode_reply(&buffer[..length])
                .map(Some)
                .map_err(io::Error::other),
            Err(Errno::AGAIN | Errno::INTR) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Waits for a reply, a signal, or the end of `timeout`.
    pub fn wait(&self, timeout: Duration) {
        let timeout = Timespec::try_from(timeout).unwrap_or_default();
        // The caller finds out which it was by receiving.
        let _ = self.with(|socket| {
            rustix::event::poll(&mut [PollFd::new(&socket, PollFlags::IN)], Some(&timeout))
        });
    }
}
