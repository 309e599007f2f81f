//! One call on a managed file, from taking a lane to giving it back.

use std::{
    os::fd::RawFd,
    sync::atomic::Ordering::Relaxed,
    time::{Duration, Instant},
};

use ibis_client::Tracker;
use ibis_protocol::Direction;

use crate::{
    escapes::{self, Escape},
    file::{At, File},
    lane::{Lane, State},
    pool::{Pool, SMALL_FILE_BYTES},
    process,
    role::{BRIEF_WAIT, Role},
    table,
    thread::{self, Thread},
};

/// A lane, held for one call. Cancelling the thread drops this too.
pub struct Turn {
    thread: Thread,
    fd: RawFd,
    file: &'static File,
    lane: &'static Lane,
    /// Whose the lane is, if not the file's.
    pool: Option<&'static Pool>,
    direction: Direction,
    at: At,
    offset: u64,
    /// The tracker has heard of a call, and not yet of its end.
    begun: bool,
}

impl Turn {
    /// `None` means that the call goes unscheduled.
    #[inline(always)]
    pub fn take(fd: RawFd, file: &'static File, direction: Direction, at: At) -> Option<Self> {
        let thread = Thread::outside()?;
        let (offset, pool) = (file.offset(direction, at), file.pool());
        let lanes = pool.map_or_else(|| file.lanes(direction), |it| it.lanes(direction));
        let mut turn = Self {
            thread,
            fd,
            file,
            lane: lanes.take(thread, offset)?,
            pool,
            direction,
            at,
            offset,
            begun: false,
        };
        turn.enter_lane();
        Some(turn)
    }

    #[inline(always)]
    fn enter_lane(&mut self) {
        let (thread, lane, direction) = (self.thread, self.lane, self.direction);
        let owners = (self.file, self.pool);
        lane.fd.store(self.fd, Relaxed);
        let state = self.state();
        if state.thread != thread::id() || lane.stale.load(Relaxed) {
            thread.enter(|| lane.prepare(state, owners, direction));
        }
        state.collect();
    }

    #[inline(always)]
    fn state(&mut self) -> &mut State {
        // SAFETY: the lane is ours.
        unsafe { &mut *self.lane.state.get() }
    }

    #[inline(always)]
    fn tell(&mut self, body: impl FnOnce(&mut Tracker)) {
        let thread = self.thread;
        let told = thread.enter(|| self.state().tracker.as_mut().map(body));
        if told.is_none() {
            self.lane.stale.store(true, Relaxed);
        }
    }

    #[inline(always)]
    fn ask(&mut self, question: impl FnOnce(&Tracker) -> bool) -> bool {
        self.state().tracker.as_ref().is_some_and(question)
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn is_paced(&mut self) -> bool {
        self.ask(Tracker::is_paced)
    }

    /// The call serves a socket. In a container, others are probably queued behind it.
    pub fn hurry(&mut self) {
        if self.file.role() != Role::Program {
            self.tell(|tracker| tracker.set_patience(BRIEF_WAIT));
            self.state().thread = 0;
        }
    }

    /// May wait.
    #[inline(always)]
    pub fn before(&mut self, bytes: usize) {
        let offset = self.offset;
        self.begun = true;
        if self.pool.is_none() || !self.before_in_pool(bytes as u64) {
            self.tell(|tracker| tracker.before(offset, bytes as u64));
        }
    }

    /// False if the file has had to leave its pool.
    #[inline(never)]
    fn before_in_pool(&mut self, asked_bytes: u64) -> bool {
        let (offset, writes) = (self.offset, self.direction == Direction::Write);
        let bytes = match writes {
            true => asked_bytes,
            false => asked_bytes.min(self.file.bytes().saturating_sub(offset)),
        };
        if offset.saturating_add(bytes) <= SMALL_FILE_BYTES {
            self.tell(|tracker| tracker.before(offset, bytes));
            if !self.ask(|tracker| tracker.is_refused() || writes && tracker.is_paced()) {
                return true;
            }
            self.tell(|tracker| tracker.after(0));
        }
        self.leave_pool();
        false
    }

    #[cold]
    fn leave_pool(&mut self) {
        self.file.leave_pool();
        let lanes = self.file.lanes(self.direction);
        if let Some(own) = lanes.take(self.thread, self.offset) {
            std::mem::replace(&mut self.lane, own).unlock();
            self.pool = None;
            self.enter_lane();
        }
    }

    /// May wait.
    pub fn before_sync(&mut self) {
        if self.pool.is_some() {
            self.leave_pool();
        }
        self.begun = true;
        self.tell(Tracker::before_sync);
    }

    /// `result` is the call's: bytes, or -1. May wait, after a write too large to pace.
    #[inline(always)]
    pub fn after(&mut self, result: isize) {
        let done = result.max(0) as u64;
        self.begun = false;
        self.offset += done;
        if done > 0 {
            self.lane.end.store(self.offset, Relaxed);
            self.file.advance(self.direction, self.at, self.offset);
        }
        let mut reports = 0;
        self.tell(|tracker| {
            tracker.after(done);
            reports = tracker.reports();
        });
        if let Some(quick) = self.state().quick {
            match self.ask(Tracker::runs_freely) && !process::is_exiting() {
                true => quick.renew(),
                false => quick.stop(),
            }
        }
        if reports != self.state().reports || self.lane.stale.load(Relaxed) || process::is_exiting()
        {
            self.state().reports = reports;
            self.catch_up();
        }
    }

    #[cold]
    fn catch_up(&mut self) {
        let (thread, lane) = (self.thread, self.lane);
        if process::is_exiting() {
            self.tell(Tracker::flush);
        }
        let deadline = self.state().deadline;
        self.tell(|tracker| {
            if deadline.is_some_and(|it| it <= Instant::now()) {
                tracker.set_patience(Duration::ZERO);
            }
            if let Some(reason) = tracker.refusal() {
                escapes::warn(Escape::Refused(reason));
            }
        });
        if !self.file.refresh(self.fd) && table::get(self.fd) == table::Entry::of_file(self.file) {
            table::forget(self.fd);
        }
        if lane.stale.load(Relaxed) {
            thread.enter(|| lane.reset(self.state()));
        }
    }
}

impl Drop for Turn {
    #[inline(always)]
    fn drop(&mut self) {
        if self.begun {
            self.tell(|tracker| tracker.after(0));
        }
        self.lane.unlock();
    }
}
