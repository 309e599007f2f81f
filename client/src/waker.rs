//! One thread's watch over many streams whose owners must not block.

use std::{
    collections::BTreeMap,
    io,
    os::fd::OwnedFd,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use rustix::{
    buffer::spare_capacity,
    event::{
        Timespec,
        epoll::{self, CreateFlags, EventData, EventFlags},
    },
};

use crate::Stream;

/// The longest that [`Waker::wait`] blocks, and so the most by which it misses a stream's time.
const SLICE: Duration = Duration::from_millis(100);
const EVENTS_AT_ONCE: usize = 256;

/// Says when streams that were told to wait by [`Stream::try_advance`] are worth asking again.
#[derive(Debug)]
pub struct Waker {
    epoll: OwnedFd,
    /// A silent agent sends nothing to wake us, so each stream also has a time.
    due: Mutex<BTreeMap<u64, Instant>>,
}

impl Waker {
    /// Watches nothing yet.
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            epoll: epoll::create(CreateFlags::CLOEXEC)?,
            due: Mutex::default(),
        })
    }

    /// Has [`wait`](Self::wait) return `token` once: when the agent writes to `stream`, or within
    /// 2 s. That holds even if the stream is closed meanwhile.
    pub fn watch(&self, stream: &Stream, token: u64) {
        let mut due = self.due();
        let mut armed = false;
        stream.lend_socket(&mut |socket| {
            let (data, flags) = (
                EventData::new_u64(token),
                EventFlags::IN | EventFlags::ONESHOT,
            );
            armed = epoll::modify(&self.epoll, socket, data, flags)
                .or_else(|_| epoll::add(&self.epoll, socket, data, flags))
                .is_ok();
        });
        let time = stream.next_look().filter(|_| armed);
        due.insert(token, time.unwrap_or_else(Instant::now));
    }

    /// The tokens that are due, which may be none. Blocks for a tenth of a second at most.
    pub fn wait(&self) -> Vec<u64> {
        let mut events = Vec::with_capacity(EVENTS_AT_ONCE);
        let timeout = Timespec::try_from(SLICE).unwrap_or_default();
        // After a failure or a signal, the streams' times still hold.
        let _ = epoll::wait(&self.epoll, spare_capacity(&mut events), Some(&timeout));
        let (mut due, now) = (self.due(), Instant::now());
        let mut tokens = Vec::from_iter(events.iter().map(|event| event.data.u64()));
        tokens.retain(|token| due.remove(token).is_some());
        due.retain(|&token, &mut time| {
            tokens.extend((time <= now).then_some(token));
            time > now
        });
        tokens
    }

    fn due(&self) -> MutexGuard<'_, BTreeMap<u64, Instant>> {
        self.due.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
