//! One disk at work: its scheduler behind a lock, and the threads that wait for the device.
//!
//! A worker that finishes a window tells the scheduler, answers clients and takes the next window
//! itself, so the device never waits for another thread to wake.

mod ledger;
mod traffic;

use std::{
    collections::VecDeque,
    io,
    sync::{
        Arc, Condvar, Mutex, MutexGuard,
        atomic::{AtomicU8, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use ibis_protocol::socket::Request;
use ibis_scheduler::{
    Action, Direction, StreamId, Transfer, Tuning,
    blame::{History, Tally},
    migration::Census,
};

use self::ledger::Ledger;
pub use self::ledger::{DiskSnapshot, NewStream};
use crate::{
    accounts::Spread, blame::Name, devices::Device, loads::Booked, loan::Closer,
    page_cache::CachedFile, policies::Policies, threads::Spent, utilization::Meter,
};

const STACK_BYTES: usize = 256 << 10;

pub struct DiskService {
    name: String,
    epoch: Instant,
    state: Mutex<State>,
    /// In the last tick.
    busy_percent: AtomicU8,
    work_arrived: Condvar,
    deadline_moved: Condvar,
    closer: Arc<Closer>,
}

struct State {
    ledger: Ledger,
    device: Device,
    ready: VecDeque<(Transfer, CachedFile)>,
    workers: usize,
    busy_workers: usize,
    sending: bool,
    meter: Meter,
    /// When the timer's thread will next wake.
    alarm: Option<Duration>,
    stopped: bool,
}

impl DiskService {
    pub fn start(name: String, device: Device, tuning: Tuning) -> io::Result<Arc<Self>> {
        let disk = Arc::new(Self {
            name,
            epoch: Instant::now(),
            state: Mutex::new(State {
                ledger: Ledger::new(tuning),
                device,
                ready: VecDeque::new(),
                workers: 1,
                busy_workers: 0,
                sending: false,
                meter: Meter::default(),
                alarm: None,
                stopped: false,
            }),
            busy_percent: AtomicU8::new(0),
            work_arrived: Condvar::new(),
            deadline_moved: Condvar::new(),
            closer: Arc::default(),
        });
        disk.add_worker()?;
        let timer = disk.clone();
        spawn(format!("timer-{}", disk.name), move || {
            timer.keep_deadlines()
        })?;
        Ok(disk)
    }

    /// Lets the workers end, once they have nothing to do.
    pub fn stop(&self) {
        if let Ok(mut state) = self.state.lock() {
            state.stopped = true;
        }
        self.work_arrived.notify_all();
        self.deadline_moved.notify_all();
    }

    pub fn closer(&self) -> Arc<Closer> {
        self.closer.clone()
    }

    /// Whether it has lost its last directory, and then its last stream.
    pub fn is_gone(&self) -> bool {
        let state = self.lock();
        state.device.dirs.is_empty() && !state.ledger.has_streams()
    }

    pub fn open(
        self: &Arc<Self>,
        stream: NewStream,
        policies: &Policies,
    ) -> Result<StreamId, String> {
        self.update(|ledger, now| ledger.open(now, stream, policies))
    }

    /// `None` stands for a request that this release cannot read.
    pub fn handle(
        self: &Arc<Self>,
        stream: StreamId,
        request: Option<Request>,
        offset: Option<u64>,
        spent: Option<Spent>,
    ) {
        self.update(|ledger, now| {
            if let Some(offset) = offset {
                ledger.aim_call(stream, offset);
            }
            ledger.handle(now, stream, request, spent);
        });
    }

    pub fn close(self: &Arc<Self>, stream: StreamId) {
        self.update(|ledger, now| ledger.close(now, stream));
    }

    pub fn add_to(&self, spread: &mut Spread) {
        self.lock().ledger.add_to(spread);
    }

    pub fn tick(self: &Arc<Self>, spread: &Spread) {
        let usage = self.lock().meter.read(&self.name);
        self.busy_percent.store((usage.busy * 100.0) as u8, Relaxed);
        self.update(|ledger, now| ledger.tick(now, &self.name, usage, spread));
    }

    pub fn measure(&self, policies: &mut Policies) {
        self.lock().ledger.measure(self.epoch.elapsed(), policies);
    }

    pub fn end_round(self: &Arc<Self>, policies: &Policies, unwritten_bytes: Option<u64>) {
        self.update(|ledger, now| ledger.end_round(now, policies, unwritten_bytes));
    }

    /// Ends a round of blame, and returns it.
    pub fn attribute(&self, unwritten_bytes: Option<u64>) -> Arc<Tally<Name>> {
        (self.lock().ledger).attribute(self.epoch.elapsed(), unwritten_bytes)
    }

    pub fn history(&self) -> History<Name> {
        self.lock().ledger.history()
    }

    pub fn census(&self, most_blocks: usize) -> Option<Census> {
        self.lock().ledger.census(self.epoch.elapsed(), most_blocks)
    }

    pub fn busy_percent(&self) -> u8 {
        self.busy_percent.load(Relaxed)
    }

    /// A stream's thread was found waiting for a device, in a sample that stands for `time`.
    pub fn on_device_wait(&self, stream: StreamId, time: Duration) {
        self.lock().ledger.on_device_wait(stream, time);
    }

    /// Zero if it cannot be scheduled.
    pub fn capacity_bytes_per_s(&self) -> u64 {
        let state = self.lock();
        let is_usable = state.device.can_be_scheduled() && !state.ledger.is_hung();
        u64::from(is_usable) * state.ledger.capacity_bytes_per_s()
    }

    pub fn booked(&self) -> Booked {
        self.lock().ledger.booked()
    }

    pub fn set_device(&self, device: Device) {
        self.lock().device = device;
    }

    pub fn device(&self) -> Device {
        self.lock().device.clone()
    }

    pub fn retune(self: &Arc<Self>, tuning: Tuning, policies: &Policies) {
        self.update(|ledger, now| ledger.retune(now, tuning, policies));
    }

    pub fn snapshot(&self) -> DiskSnapshot {
        let state = self.lock();
        state.ledger.snapshot(&self.name, &state.device)
    }

    /// After a panic under the lock the books are in doubt. Passing it on ends the agent, which
    /// frees every client, and its supervisor starts a fresh one.
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("a disk's scheduler has panicked")
    }

    fn update<T>(self: &Arc<Self>, change: impl FnOnce(&mut Ledger, Duration) -> T) -> T {
        let mut state = self.lock();
        let now = self.epoch.elapsed();
        let result = change(&mut state.ledger, now);
        self.act(&mut state, now);
        self.wake_workers(state, 0);
        result
    }

    fn act(&self, state: &mut State, now: Duration) {
        while let Some(action) = state.ledger.poll(now) {
            match action {
                Action::Grant(stream, until) => state.ledger.grant(now, stream, until),
                Action::Transfer(transfer, file) => {
                    state.ledger.on_sent(now, &transfer);
                    state.ready.push_back((transfer, file));
                }
                Action::Lease(stream) => state.ledger.lease(now, stream),
                Action::Release(file) => drop(file),
                unknown => unreachable!("the scheduler asks for {unknown:?}"),
            }
        }
        let deadline = state.ledger.deadline();
        if deadline.is_some_and(|deadline| state.alarm.is_none_or(|alarm| deadline < alarm)) {
            state.alarm = deadline;
            self.deadline_moved.notify_one();
        }
    }

    /// Finds a worker for each window that is ready, bar the `taken` that the caller takes itself.
    fn wake_workers(self: &Arc<Self>, mut state: MutexGuard<'_, State>, taken: usize) {
        // If the system refuses a thread, those that we have get to the window in time.
        while state.workers < state.busy_workers + state.ready.len() && self.add_worker().is_ok() {
            state.workers += 1;
        }
        let unclaimed = state.ready.len().saturating_sub(taken);
        drop(state);
        (0..unclaimed).for_each(|_| self.work_arrived.notify_one());
    }

    fn add_worker(self: &Arc<Self>) -> io::Result<()> {
        let disk = self.clone();
        spawn(format!("io-{}", self.name), move || disk.work())
    }

    fn work(self: Arc<Self>) {
        while let Some(window) = self.next_window() {
            let Window {
                transfer,
                file,
                piece_bytes,
                in_huge_pages,
                sending,
            } = window;
            let (range, on_sent) = (transfer.range.clone(), || drop(sending));
            let moved = match transfer.direction {
                Direction::Read => file.fetch(range, piece_bytes, in_huge_pages, on_sent),
                Direction::Write => file.write_back(range, on_sent),
            };
            let name_file = |error: io::Error| {
                io::Error::new(error.kind(), format!("inode {}: {error}", file.inode()))
            };
            let moved = moved.map_err(name_file);
            drop(file);
            let mut state = self.lock();
            let now = self.epoch.elapsed();
            state.busy_workers -= 1;
            state.ledger.done(now, &self.name, transfer, moved);
            self.act(&mut state, now);
            self.wake_workers(state, 1);
        }
    }

    /// The runtime's timers count in milliseconds, which is as long as some of these waits.
    fn keep_deadlines(self: Arc<Self>) {
        loop {
            self.update(|_, _| ());
            let mut state = self.lock();
            if state.stopped {
                return;
            }
            state.alarm = state.ledger.deadline();
            let left = state
                .alarm
                .unwrap_or(Duration::MAX)
                .saturating_sub(self.epoch.elapsed());
            drop(self.deadline_moved.wait_timeout(state, left));
        }
    }

    fn next_window(&self) -> Option<Window<'_>> {
        let idle = |state: &mut State| (state.ready.is_empty() || state.sending) && !state.stopped;
        let mut state = self.work_arrived.wait_while(self.lock(), idle).ok()?;
        let (transfer, file) = state.ready.pop_front()?;
        state.busy_workers += 1;
        state.sending = state.ledger.has_arm();
        let sending = state.sending.then(|| Sending(self));
        Some(Window {
            // The kernel retries a failed fault with our whole address space locked.
            in_huge_pages: transfer.in_huge_pages && !state.ledger.has_failed(),
            transfer,
            file,
            piece_bytes: state.device.piece_bytes,
            sending,
        })
    }
}

struct Window<'a> {
    transfer: Transfer,
    file: CachedFile,
    piece_bytes: u64,
    in_huge_pages: bool,
    sending: Option<Sending<'a>>,
}

/// The sole right to hand requests to a disk that has an arm. The requests of two windows that were
/// sent at once would alternate, at a seek each, and those windows would then end at once too.
struct Sending<'a>(&'a DiskService);

impl Drop for Sending<'_> {
    fn drop(&mut self) {
        let Ok(mut state) = self.0.state.lock() else {
            return;
        };
        state.sending = false;
        if !state.ready.is_empty() {
            self.0.work_arrived.notify_one();
        }
    }
}

fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread::Builder::new()
        .name(name)
        .stack_size(STACK_BYTES)
        .spawn(body)
        .map(drop)
}
