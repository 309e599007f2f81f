//! Taking turns with other commands that edit the same directory.

use std::{
    fs::File,
    io, thread,
    time::{Duration, Instant},
};

use rustix::{fs::FlockOperation, io::Errno};

const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// Locks an open file or directory until it is closed. Fails with [`io::ErrorKind::WouldBlock`] if
/// somebody else keeps it for 30 s.
pub fn wait_for_lock(file: &File) -> io::Result<()> {
    let deadline = Instant::now() + LONGEST_WAIT;
    loop {
        match rustix::fs::flock(file, FlockOperation::NonBlockingLockExclusive) {
            Err(Errno::WOULDBLOCK | Errno::INTR) if Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(10));
            }
            outcome => return Ok(outcome?),
        }
    }
}
