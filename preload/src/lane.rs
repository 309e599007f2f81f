//! A file's trackers: one for each thread that is using it, so that none waits for another.

use std::{
    cell::UnsafeCell,
    fmt, io, iter,
    os::fd::{BorrowedFd, OwnedFd, RawFd},
    sync::{
        OnceLock,
        atomic::{
            AtomicBool, AtomicI32, AtomicU64, AtomicUsize,
            Ordering::{Acquire, Relaxed, Release, SeqCst},
            compiler_fence,
        },
    },
};

use ibis_client::{Host, HostedSocket, Tracker};
use ibis_protocol::Direction;

use crate::{
    escapes::{self, Escape},
    file::{At, File},
    process, reopen, sockets, table,
    thread::Thread,
};

/// Up to this many threads each keep a lane, and so each have their sequential runs noticed.
const PRIVATE_LANES: usize = 16;
/// Calls beyond this many at once, on one file in one direction, go unscheduled.
const MAX_LANES: usize = 1024;

/// A list that only grows.
#[derive(Default)]
pub struct Lanes(OnceLock<&'static Lane>);

/// Aligned so that threads share no cache line.
#[derive(Default)]
#[repr(align(64))]
pub struct Lane {
    busy: AtomicBool,
    /// The tracker is to be ended by whoever next holds the lane.
    stale: AtomicBool,
    /// The descriptor, thread and end of the latest call.
    fd: AtomicI32,
    thread: AtomicUsize,
    end: AtomicU64,
    rest: Lanes,
    state: UnsafeCell<State>,
}

// SAFETY: only the thread that set `busy` touches `state`, and a tracker is `Send`.
unsafe impl Sync for Lane {}

#[derive(Default)]
struct State {
    tracker: Option<Tracker>,
    reports: u64,
}

impl Lanes {
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &'static Lane> + use<> {
        iter::successors(self.0.get().copied(), |lane| lane.rest.0.get().copied())
    }

    #[inline(always)]
    fn take(&self, thread: Thread, offset: u64) -> Option<&'static Lane> {
        for lane in self.iter() {
            if lane.thread.load(Relaxed) == thread.id() && lane.try_lock() {
                return Some(lane);
            }
        }
        self.take_another(thread, offset)
    }

    #[cold]
    fn take_another(&self, thread: Thread, offset: u64) -> Option<&'static Lane> {
        let count = self.iter().count();
        // A pool's threads take turns at one sequential run.
        let suits = |lane: &Lane| {
            lane.end.load(Relaxed) == offset
                || lane.thread.load(Relaxed) == 0
                || count >= PRIVATE_LANES
        };
        let lane = match self.iter().find(|lane| suits(lane) && lane.try_lock()) {
            Some(lane) => lane,
            None if count < MAX_LANES => thread.enter(|| self.push())?,
            None => return None,
        };
        lane.thread.store(thread.id(), Relaxed);
        Some(lane)
    }

    /// Adds a lane, locked.
    fn push(&self) -> &'static Lane {
        let lane: &Lane = Box::leak(Box::default());
        lane.busy.store(true, Relaxed);
        let mut tail = self;
        loop {
            let next = *tail.0.get_or_init(|| lane);
            if std::ptr::eq(next, lane) {
                return lane;
            }
            tail = &next.rest;
        }
    }
}

impl Lane {
    #[inline(always)]
    fn try_lock(&self) -> bool {
        if !process::is_single_threaded() {
            return !self.busy.swap(true, Acquire);
        }
        // The only rival is a signal handler, which leaves the lane as it found it.
        let free = !self.busy.load(Relaxed);
        self.busy.store(true, Relaxed);
        compiler_fence(SeqCst);
        free
    }

    fn if_idle(&self, body: impl FnOnce(&mut State)) {
        if self.try_lock() {
            // SAFETY: the lane is ours.
            body(unsafe { &mut *self.state.get() });
            self.busy.store(false, Release);
        }
    }

    pub fn flush(&self) {
        self.if_idle(|state| state.tracker.iter_mut().for_each(Tracker::flush));
    }

    /// At once if the lane is idle, and else when its call returns.
    pub fn end_tracker(&self) {
        self.stale.store(true, Relaxed);
        self.if_idle(|state| self.reset(state));
    }

    #[cold]
    fn start_tracker(
        &'static self,
        state: &mut State,
        thread: Thread,
        file: &'static File,
        direction: Direction,
    ) {
        thread.enter(|| {
            let process = process::current().filter(|_| process::owns_table())?;
            self.reset(state);
            self.thread.store(thread.id(), Relaxed);
            let (job, host) = (process.job, Box::new(Guest { file, lane: self }));
            let (tenant, access) = (job.tenant.clone(), file.access(direction));
            let tracker = (process.client).track(host, tenant, job.policy, direction, access);
            state.tracker = Some(tracker);
            Some(())
        });
    }

    #[cold]
    fn reset(&self, state: &mut State) {
        self.stale.store(false, Relaxed);
        self.thread.store(0, Relaxed);
        drop(std::mem::take(state));
    }
}

/// A lane, held for one call. Cancelling the thread drops this too.
pub struct Turn {
    thread: Thread,
    fd: RawFd,
    file: &'static File,
    lane: &'static Lane,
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
        let offset = file.offset(direction, at);
        let lane = file.lanes(direction).take(thread, offset)?;
        lane.fd.store(fd, Relaxed);
        // SAFETY: the lane is ours.
        let state = unsafe { &mut *lane.state.get() };
        if state.tracker.is_none() || lane.stale.load(Relaxed) {
            lane.start_tracker(state, thread, file, direction);
        }
        Some(Self {
            thread,
            fd,
            file,
            lane,
            direction,
            at,
            offset,
            begun: false,
        })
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

    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn is_paced(&mut self) -> bool {
        self.state().tracker.as_ref().is_some_and(Tracker::is_paced)
    }

    /// May wait.
    #[inline(always)]
    pub fn before(&mut self, bytes: usize) {
        let offset = self.offset;
        self.begun = true;
        self.tell(|tracker| tracker.before(offset, bytes as u64));
    }

    /// May wait.
    pub fn before_sync(&mut self) {
        self.begun = true;
        self.tell(Tracker::before_sync);
    }

    /// `result` is the call's: bytes, or -1.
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
        self.tell(|tracker| {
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
        self.lane.busy.store(false, Release);
    }
}

/// Gets a lane's tracker its descriptors without disturbing the program's.
struct Guest {
    file: &'static File,
    lane: &'static Lane,
}

impl fmt::Debug for Guest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Guest").field(&self.lane.fd).finish()
    }
}

impl Host for Guest {
    fn lend_file(&self, send: &mut dyn FnMut(BorrowedFd<'_>) -> io::Result<()>) -> io::Result<()> {
        reopen::lend(self.lane.fd.load(Relaxed), self.file, send)
    }

    fn file_bytes(&self) -> u64 {
        let stat = rustix::fs::fstat(table::borrow(self.lane.fd.load(Relaxed)));
        stat.map_or(0, |stat| stat.st_size as u64)
    }

    fn keep_socket(&self, socket: OwnedFd) -> io::Result<Box<dyn HostedSocket>> {
        Ok(Box::new(sockets::Socket::keep(socket)?))
    }
}
