//! One pass over one file.

mod replica;

use std::{
    io,
    os::fd::BorrowedFd,
    time::{Duration, Instant},
};

use ibis_protocol::socket::{Call, MAX_CALL_BYTES, Open, Reply, Request, Scattered, UNLIMITED};

pub use self::replica::thread_device_bytes;
use crate::{
    Client, Host,
    link::{Link, MAX_REPLIES},
};

/// The longest that one call blocks, so that its caller notices an interrupt.
const SLICE: Duration = Duration::from_millis(100);
/// Silence, not a long wait, shows that the agent is gone: a live one answers a ping at once.
const PING_AFTER: Duration = Duration::from_millis(400);
const GONE_AFTER: Duration = Duration::from_millis(1500);
/// How long a stream waits for the first word of an agent that was taken to be gone.
const PROBE_WAIT: Duration = Duration::from_millis(20);
/// A stream reports about this often, whatever its speed, within the bounds on a step.
const REPORT_EVERY: Duration = Duration::from_millis(20);
const MIN_STEP_BYTES: u64 = 32 << 10;
const MAX_STEP_BYTES: u64 = 8 << 20;
/// The step after a whole wait. At one every 10 s, the 5 MiB that an HDFS client has in flight are
/// through in 200 s, well inside its 8 minutes.
const IMPATIENT_STEP_BYTES: u64 = 256 << 10;

/// What a stream's owner does next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gate {
    /// Go on, and ask again before a call that ends past this offset.
    Go(u64),
    /// The turn has not come. Ask again, unless interrupted.
    Wait,
}

/// What the agent has said on one connection.
#[derive(Debug, Default)]
struct Permits {
    granted: Option<u64>,
    paced: bool,
    capped: bool,
    turn: u32,
    /// Scattered writes, which use up the grant as if they had moved the position.
    dirtied_bytes: u64,
}

impl Permits {
    fn limit(&self) -> Option<u64> {
        Some(self.granted?.saturating_sub(self.dirtied_bytes))
    }
}

#[derive(Debug)]
enum State {
    Disconnected,
    Connected(Link, Permits),
    /// With the agent's reason, if it was the agent that refused.
    Refused(Option<String>),
}

#[derive(Debug, Clone, Copy)]
struct Wait {
    since: Instant,
    heard: Instant,
    pinged: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Verdict {
    Permitted,
    Unscheduled,
    OutOfPatience,
}

/// One pass over one file, in one direction. See [`Client::open`].
#[derive(Debug)]
pub struct Stream {
    client: Client,
    /// Has the file, for reconnecting.
    host: Box<dyn Host>,
    /// Its position is the one last reported.
    open: Open,
    wanted: u64,
    state: State,
    wait: Option<Wait>,
    max_wait: Duration,
    turns: u32,
    /// When the step was last sized, and what has been reported since.
    last_step: (Instant, u64),
    step_bytes: u64,
    failed_open: bool,
    /// Whether the agent paced its last step, or it has taken none.
    in_turn: bool,
    /// Whether its connection is one of the few that find out if a silent agent is back.
    probing: bool,
    is_log: bool,
    sync: replica::Sync,
    /// Its thread's reads from devices, when they were last looked at.
    own_reads: Option<u64>,
}

impl Stream {
    pub(crate) fn new(client: Client, host: Box<dyn Host>, open: Open, max_wait: Duration) -> Self {
        Self {
            client,
            host,
            wanted: open.position,
            open,
            state: State::Disconnected,
            wait: None,
            max_wait,
            turns: 0,
            last_step: (Instant::now(), 0),
            step_bytes: MIN_STEP_BYTES,
            failed_open: false,
            in_turn: true,
            probing: false,
            is_log: false,
            sync: replica::Sync::None,
            own_reads: None,
        }
    }

    /// Everything before `position` has been read or written, and the next call ends at `wanted`.
    /// Blocks for a tenth of a second at most.
    pub fn advance(&mut self, position: u64, wanted: u64) -> Gate {
        self.advance_within(position, wanted, SLICE)
    }

    /// As [`advance`](Self::advance), but never blocks. After [`Gate::Wait`], a
    /// [`Waker`](crate::Waker) says when to ask again. It always awaits the first grant, which
    /// then costs no thread anything.
    pub fn try_advance(&mut self, position: u64, wanted: u64) -> Gate {
        self.advance_within(position, wanted, Duration::ZERO)
    }

    fn advance_within(&mut self, position: u64, wanted: u64, slice: Duration) -> Gate {
        let needed = wanted.min(position.saturating_add(MAX_CALL_BYTES));
        self.report_connected(position, needed);
        let Some(verdict) = self.wait_for(slice, |permits| permits.limit() >= Some(needed)) else {
            return Gate::Wait;
        };
        self.report_own_reads();
        self.in_turn = verdict == Verdict::Permitted && self.is_paced();
        self.size_step();
        let next_report = position.saturating_add(self.step_bytes);
        let limit = match (&self.state, verdict) {
            (State::Refused(_), _) => UNLIMITED,
            (State::Connected(_, permits), Verdict::Permitted) => {
                permits.limit().unwrap_or(0).min(next_report)
            }
            (_, Verdict::OutOfPatience) => position.saturating_add(IMPATIENT_STEP_BYTES),
            _ => next_report,
        };
        Gate::Go(limit.max(wanted))
    }

    /// Sets how long the stream waits before it takes a small step anyway.
    pub fn set_patience(&mut self, max_wait: Duration) {
        self.max_wait = max_wait;
    }

    /// Whether the agent is pacing this stream, and so does its reading ahead.
    pub fn is_paced(&self) -> bool {
        let paced = matches!(&self.state, State::Connected(_, permits) if permits.paced);
        paced && !self.client.health.is_down()
    }

    /// Whether the agent has said that its tenant has a limit.
    pub fn is_capped(&self) -> bool {
        matches!(&self.state, State::Connected(_, permits) if permits.capped)
    }

    /// Ends the stream at `position`. Dropping it instead leaves its last step uncounted.
    pub fn close(mut self, position: u64) {
        self.report(position, position);
        self.receive();
        self.report_own_reads();
    }

    pub(crate) fn lend_socket(&self, body: &mut dyn FnMut(BorrowedFd<'_>)) {
        if let State::Connected(link, _) = &self.state {
            link.0.lend(body);
        }
    }

    /// When a waiting stream has to ping, or give up, should the agent stay silent.
    pub(crate) fn next_look(&self) -> Option<Instant> {
        let wait = self.wait?;
        let silence = if wait.pinged { GONE_AFTER } else { PING_AFTER };
        Some((wait.heard + silence).min(wait.since + self.max_wait))
    }

    /// How much may be moved before the next report.
    pub(crate) fn step_bytes(&self) -> u64 {
        if let State::Refused(_) = self.state {
            UNLIMITED
        } else {
            self.step_bytes
        }
    }

    pub(crate) fn refusal(&self) -> Option<&str> {
        match &self.state {
            State::Refused(reason) => reason.as_deref(),
            _ => None,
        }
    }

    pub(crate) fn file_bytes(&self) -> u64 {
        self.host.file_bytes()
    }

    /// Starts another pass, at the next [`advance`](Self::advance).
    pub(crate) fn restart(&mut self, position: u64, end: u64) {
        if let State::Connected(..) = self.state {
            self.state = State::Disconnected;
        }
        (self.open.position, self.open.end) = (position, end);
    }

    fn report_connected(&mut self, position: u64, wanted: u64) {
        self.report(position, wanted);
        if let State::Disconnected = self.state {
            self.connect();
            self.report(position, wanted);
        }
    }

    pub(crate) fn report(&mut self, position: u64, wanted: u64) {
        if (position, wanted) != (self.open.position, self.wanted) {
            self.last_step.1 += position.saturating_sub(self.open.position);
            (self.open.position, self.wanted, self.wait) = (position, wanted, None);
            self.send(&Request::Progress { position, wanted });
        }
    }

    /// Returns false if the agent is there but behind, so that the batch is worth keeping.
    pub(crate) fn report_scattered(&mut self, batch: &Scattered) -> bool {
        if !self.send(&Request::Scattered(batch.clone())) {
            return false;
        }
        self.last_step.1 += batch.bytes;
        if let (State::Connected(_, permits), false) = (&mut self.state, batch.dirtied.is_empty()) {
            permits.dirtied_bytes += batch.bytes;
        }
        true
    }

    /// Waits until `call` may be made. Follow it with [`Request::CallEnded`].
    pub(crate) fn take_turn(&mut self, call: Call, offset: Option<u64>) {
        self.turns = self.turns.wrapping_add(1);
        let turn = self.turns;
        let request = Request::Call(turn, call);
        let sent = match (&self.state, offset) {
            (State::Connected(link, _), Some(offset)) => !is_full(link.send_at(&request, offset)),
            _ => self.send(&request),
        };
        if sent {
            while self
                .wait_for(SLICE, |permits| permits.turn == turn)
                .is_none()
            {}
        }
    }

    /// Returns false if the socket is full. A broken one shows when receiving.
    pub(crate) fn send(&self, request: &Request) -> bool {
        let State::Connected(link, _) = &self.state else {
            return true;
        };
        !is_full(link.send(request, &[]))
    }

    pub(crate) fn connect(&mut self) {
        if !self.client.health.may_connect() {
            return self.count_fail_open();
        }
        let socket = match self.client.address.connect() {
            Ok((socket, _)) => socket,
            Err(error) => {
                if error.kind() != io::ErrorKind::WouldBlock {
                    self.client.health.on_absent();
                }
                return self.on_down(&error);
            }
        };
        self.probing = self.client.health.on_connected();
        let connected = self.host.keep_socket(socket).map(Link).and_then(|link| {
            let fail_opens = self.client.health.take_unreported();
            let open = Request::Open(Open {
                fail_opens,
                ..self.open.clone()
            });
            match self.host.lend_file(&mut |file| link.send(&open, &[file])) {
                // An agent at a limit hangs up unasked, and its reason is still there to be read.
                Err(error) if !is_hang_up(&error) => Err(error),
                _ => Ok(link),
            }
        });
        match connected {
            Ok(link) => {
                self.state = State::Connected(link, Permits::default());
                self.wanted = self.open.position;
                if self.is_log {
                    self.send(&Request::Log);
                }
            }
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                self.state = State::Refused(None);
                let reason = format!("cannot reopen it: {error}");
                self.client.health.on_refused(&reason);
            }
            // The trouble is this stream's, so the others go on waiting for their turns.
            Err(_) => self.count_fail_open(),
        }
    }

    /// `None` if one slice of waiting has passed with no verdict.
    fn wait_for(
        &mut self,
        slice: Duration,
        is_permitted: impl Fn(&Permits) -> bool,
    ) -> Option<Verdict> {
        let started = Instant::now();
        if let (State::Connected(link, _), true) = (&self.state, std::mem::take(&mut self.probing))
        {
            link.wait(slice.min(PROBE_WAIT));
        }
        loop {
            self.receive();
            let now = Instant::now();
            let verdict = match &self.state {
                State::Connected(_, permits) if is_permitted(permits) => Some(Verdict::Permitted),
                State::Connected(_, Permits { granted: None, .. })
                    if !slice.is_zero() && self.client.health.expects_freedom() =>
                {
                    Some(Verdict::Unscheduled)
                }
                State::Connected(..) => self.check_patience(now),
                State::Disconnected | State::Refused(_) => Some(Verdict::Unscheduled),
            };
            if verdict.is_some() {
                self.wait = None;
                return verdict;
            }
            if let State::Connected(link, _) = &self.state {
                link.wait(
                    slice
                        .checked_sub(now - started)
                        .filter(|left| !left.is_zero())?,
                );
            }
        }
    }

    fn check_patience(&mut self, now: Instant) -> Option<Verdict> {
        let wait = *self.wait.get_or_insert(Wait {
            since: now,
            heard: now,
            pinged: false,
        });
        if self.client.health.is_down() {
            self.count_fail_open();
            return Some(Verdict::Unscheduled);
        }
        if !wait.pinged && now - wait.heard >= PING_AFTER {
            // The agent's time runs from the ping, since it may be this process that was paused.
            self.wait = Some(Wait {
                heard: now - PING_AFTER,
                pinged: true,
                ..wait
            });
            // The report is repeated too, in case the socket was full.
            self.send(&Request::Progress {
                position: self.open.position,
                wanted: self.wanted,
            });
            self.send(&Request::Ping);
        } else if now - wait.heard >= GONE_AFTER {
            self.on_down(&"it does not answer");
            return Some(Verdict::Unscheduled);
        }
        if now - wait.since < self.max_wait {
            return None;
        }
        // Waits that each end before a ping is overdue would never show that the agent is frozen.
        if wait.heard <= wait.since {
            self.send(&Request::Ping);
            if self.client.health.on_unanswered() >= GONE_AFTER {
                self.on_down(&"it does not answer");
            }
        }
        Some(Verdict::OutOfPatience)
    }

    fn size_step(&mut self) {
        let now = Instant::now();
        let (then, moved) = std::mem::replace(&mut self.last_step, (now, 0));
        let at_this_rate = moved as f64 * REPORT_EVERY.div_duration_f64(now - then);
        let step = (at_this_rate as u64).min(moved.max(self.step_bytes).saturating_mul(4));
        self.step_bytes = step.clamp(MIN_STEP_BYTES, MAX_STEP_BYTES);
    }

    fn receive(&mut self) {
        if let Err(error) = self.take_replies() {
            self.state = State::Disconnected;
            self.on_down(&error);
        }
    }

    fn take_replies(&mut self) -> io::Result<()> {
        for _ in 0..MAX_REPLIES {
            let State::Connected(link, permits) = &mut self.state else {
                break;
            };
            let Some((reply, pacing)) = link.receive()? else {
                break;
            };
            match reply {
                Reply::Grant { until, paced } => {
                    (permits.granted, permits.paced) = (Some(until), paced);
                    permits.capped = pacing.capped;
                    self.client.health.on_grant(paced);
                }
                Reply::Turn(turn) => permits.turn = turn,
                Reply::Refused(reason) => {
                    self.client.health.on_refused(&reason);
                    self.state = State::Refused(Some(reason));
                }
                _ => {}
            }
            self.client.health.on_answer();
            if let Some(wait) = &mut self.wait {
                (wait.heard, wait.pinged) = (Instant::now(), false);
            }
        }
        Ok(())
    }

    fn on_down(&mut self, reason: &dyn std::fmt::Display) {
        self.client
            .health
            .on_down(&self.client.address.socket, reason);
        self.count_fail_open();
    }

    fn count_fail_open(&mut self) {
        if !std::mem::replace(&mut self.failed_open, true) {
            self.client.health.count_fail_open();
        }
    }
}

fn is_full(sent: io::Result<()>) -> bool {
    sent.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
}

fn is_hang_up(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionReset};
    matches!(error.kind(), BrokenPipe | ConnectionReset)
}
