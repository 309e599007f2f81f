//! What a process's streams have learned about the agent, and what its log should say about that.

use std::{
    collections::{BTreeSet, VecDeque},
    path::Path,
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

/// Bounds both the lines that wait for the log, and the refusals remembered.
const MAX_NOTICES: usize = 64;

/// How long the agent's word that we run freely is taken to hold for new streams too.
const FREE_FOR: Duration = Duration::from_millis(20);
/// How long after any stream was paced no such word is trusted: it may be about another disk.
const WARY_FOR: Duration = Duration::from_secs(1);

/// A frozen agent counts the streams in its backlog when it thaws. But each holds a descriptor in
/// flight, of which a user may have only so many, so after this many the process backs off.
const CONNECTIONS_TO_FROZEN: u64 = 128;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(crate) struct Health {
    down: AtomicBool,
    fail_opens: AtomicU64,
    unreported_fail_opens: AtomicU64,
    /// On the monotonic clock, in microseconds.
    free_until: AtomicU64,
    wary_until: AtomicU64,
    no_connection_until: AtomicU64,
    /// Zero while every impatient stream has had an answer since.
    unanswered_since: AtomicU64,
    connections_while_down: AtomicU64,
    log: Mutex<Log>,
}

#[derive(Debug, Default)]
struct Log {
    notices: VecDeque<String>,
    refusals: BTreeSet<String>,
}

impl Log {
    fn push(&mut self, notice: String) {
        if self.notices.len() < MAX_NOTICES {
            self.notices.push_back(notice);
        }
    }
}

impl Health {
    /// While this holds, nobody waits for the agent. Its next answer to anybody ends it.
    pub fn is_down(&self) -> bool {
        self.down.load(Relaxed)
    }

    pub fn on_down(&self, socket: &Path, reason: &dyn std::fmt::Display) {
        if !self.down.swap(true, Relaxed) {
            self.log().push(format!(
                "the IBIS agent at {} is unreachable ({reason}); I/O goes on unscheduled until it is back",
                socket.display()
            ));
        }
    }

    pub fn on_answer(&self) {
        if self.unanswered_since.load(Relaxed) != 0 {
            self.unanswered_since.store(0, Relaxed);
        }
        if self.is_down() && self.down.swap(false, Relaxed) {
            self.on_absent();
            let notice = "the IBIS agent is back; I/O is scheduled again";
            self.log().push(notice.to_owned());
        }
    }

    /// A stream has stopped waiting without a word from the agent. Returns how long that has gone on.
    pub fn on_unanswered(&self) -> Duration {
        let now = now_us();
        let earlier = self
            .unanswered_since
            .compare_exchange(0, now, Relaxed, Relaxed);
        Duration::from_micros(now.saturating_sub(earlier.err().unwrap_or(now)))
    }

    pub fn may_connect(&self) -> bool {
        !self.is_down() || now_us() >= self.no_connection_until.load(Relaxed)
    }

    /// Returns whether the process is backing off, so that much depends on this one connection.
    pub fn on_connected(&self) -> bool {
        if !self.is_down() {
            return false;
        }
        let made = self.connections_while_down.fetch_add(1, Relaxed);
        let Some(pauses) = made.checked_sub(CONNECTIONS_TO_FROZEN) else {
            return false;
        };
        let pause = LONGEST_PAUSE.min(FIRST_PAUSE * (1 << pauses.min(16)));
        let until = now_us() + pause.as_micros() as u64;
        self.no_connection_until.store(until, Relaxed);
        true
    }

    /// No frozen agent holds a backlog of ours.
    pub fn on_absent(&self) {
        self.connections_while_down.store(0, Relaxed);
        self.no_connection_until.store(0, Relaxed);
    }

    pub fn on_grant(&self, paced: bool) {
        let (until, lasts) = if paced {
            (&self.wary_until, WARY_FOR)
        } else {
            (&self.free_until, FREE_FOR)
        };
        until.store(now_us() + lasts.as_micros() as u64, Relaxed);
    }

    /// Whether a new stream may start before its first grant, which would take longer than reading a
    /// small file does.
    pub fn expects_freedom(&self) -> bool {
        (self.wary_until.load(Relaxed)..self.free_until.load(Relaxed)).contains(&now_us())
    }

    pub fn on_refused(&self, reason: &str) {
        self.count_fail_open();
        let mut log = self.log();
        if log.refusals.len() < MAX_NOTICES && log.refusals.insert(reason.to_owned()) {
            log.push(format!("IBIS leaves a file unscheduled: {reason}"));
        }
    }

    pub fn count_fail_open(&self) {
        self.fail_opens.fetch_add(1, Relaxed);
        self.unreported_fail_opens.fetch_add(1, Relaxed);
    }

    pub fn fail_opens(&self) -> u64 {
        self.fail_opens.load(Relaxed)
    }

    /// The fail-opens that no agent has been told of.
    pub fn take_unreported(&self) -> u64 {
        self.unreported_fail_opens.swap(0, Relaxed)
    }

    pub fn take_notice(&self) -> Option<String> {
        self.log().notices.pop_front()
    }

    fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn now_us() -> u64 {
    let now = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    now.tv_sec as u64 * 1_000_000 + now.tv_nsec as u64 / 1000
}
