//! Where a stream's descriptors live. Inside somebody else's program, that takes care.

use std::{
    fmt::Debug,
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
};

/// Holds one stream's file and sockets for it. See [`Client::track`](crate::Client::track).
pub trait Host: Debug + Send + Sync {
    /// Calls `send` with the file opened anew, read-only.
    fn lend_file(&self, send: &mut dyn FnMut(BorrowedFd<'_>) -> io::Result<()>) -> io::Result<()>;

    /// The file's size now, or 0 if that cannot be told.
    fn file_bytes(&self) -> u64;

    /// Takes over a new socket.
    fn keep_socket(&self, socket: OwnedFd) -> io::Result<Box<dyn HostedSocket>>;
}

/// A socket that its host may lose or take away. Dropping it closes it.
pub trait HostedSocket: Debug + Send + Sync {
    /// Calls `body` with the socket, unless it is gone.
    fn lend(&self, body: &mut dyn FnMut(BorrowedFd<'_>));
}

/// A descriptor in a process where nothing else will touch it.
#[derive(Debug)]
pub(crate) struct Owned(pub OwnedFd);

impl Host for Owned {
    fn lend_file(&self, send: &mut dyn FnMut(BorrowedFd<'_>) -> io::Result<()>) -> io::Result<()> {
        send(self.0.as_fd())
    }

    fn file_bytes(&self) -> u64 {
        rustix::fs::fstat(&self.0).map_or(0, |stat| stat.st_size as u64)
    }

    fn keep_socket(&self, socket: OwnedFd) -> io::Result<Box<dyn HostedSocket>> {
        Ok(Box::new(Self(socket)))
    }
}

impl HostedSocket for Owned {
    fn lend(&self, body: &mut dyn FnMut(BorrowedFd<'_>)) {
        body(self.0.as_fd());
    }
}
