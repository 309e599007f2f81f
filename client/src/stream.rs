//! One pass over one file.

use std::{
    io,
    os::fd::{AsFd, OwnedFd},
    time::{Duration, Instant},
};

use ibis_protocol::socket::{MAX_CALL_BYTES, Open, Reply, Request, UNLIMITED};

use crate::{Client, link::Link};

/// The longest that one call blocks, so that its caller notices an interrupt.
const SLICE: Duration = Duration::from_millis(100);
/// Silence, not a long wait, shows that the agent is gone: a live one answers a ping at once.
const PING_AFTER: Duration = Duration::from_millis(400);
const GONE_AFTER: Duration = Duration::from_millis(1500);
/// After this long a stream takes a small step anyway. Three replicas that each wait so long are
/// still far from HDFS's 60 s timeouts.
const MAX_WAIT: Duration = Duration::from_secs(5);
/// A stream reports about this often, whatever its speed, within the bounds on a step.
const REPORT_EVERY: Duration = Duration::from_millis(20);
const MIN_STEP_BYTES: u64 = 64 << 10;
const MAX_STEP_BYTES: u64 = 4 << 20;

/// What a stream's owner does next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gate {
    /// Go on, and ask again before a call that ends past this offset.
    Go(u64),
    /// The turn has not come. Ask again, unless interrupted.
    Wait,
}

#[derive(Debug)]
enum State {
    Disconnected,
    Connected { link: Link, granted: Option<u64> },
    Refused,
}

#[derive(Debug, Clone, Copy)]
struct Wait {
    since: Instant,
    heard: Instant,
    pinged: bool,
}

/// One pass over one file, in one direction. See [`Client::open`].
#[derive(Debug)]
pub struct Stream {
    client: Client,
    /// Kept for reconnecting.
    file: OwnedFd,
    open: Open,
    state: State,
    call: (u64, u64),
    wait: Option<Wait>,
    last_go: (Instant, u64),
    failed_open: bool,
}

impl Stream {
    pub(crate) fn new(client: Client, file: OwnedFd, open: Open) -> Self {
        let position = open.position;
        let mut stream = Self {
            client,
            file,
            open,
            state: State::Disconnected,
            call: (position, position),
            wait: None,
            last_go: (Instant::now(), position),
            failed_open: false,
        };
        stream.connect(position);
        stream
    }

    /// Everything before `position` has been read or written, and the next call ends at `wanted`.
    /// Blocks for a tenth of a second at most.
    pub fn advance(&mut self, position: u64, wanted: u64) -> Gate {
        if let State::Disconnected = self.state {
            self.connect(position);
        }
        let needed = wanted.min(position.saturating_add(MAX_CALL_BYTES));
        if self.call != (position, needed) {
            self.call = (position, needed);
            self.wait = None;
            self.send(&Request::Progress {
                position,
                wanted: needed,
            });
        }
        let started = Instant::now();
        loop {
            self.receive();
            let now = Instant::now();
            if let Some(limit) = self.limit(now) {
                self.wait = None;
                self.last_go = (now, position);
                return Gate::Go(limit.max(wanted));
            }
            match (&self.state, SLICE.checked_sub(now - started)) {
                (State::Connected { link, .. }, Some(left)) => link.wait(left),
                _ => return Gate::Wait,
            }
        }
    }

    /// Whether the agent is pacing this stream, and so does its reading ahead.
    pub fn is_paced(&self) -> bool {
        let paced =
            matches!(self.state, State::Connected { granted: Some(to), .. } if to != UNLIMITED);
        paced && !self.client.health.is_down()
    }

    /// Ends the stream at `position`. Dropping it instead leaves its last step uncounted.
    pub fn close(mut self, position: u64) {
        self.send(&Request::Progress {
            position,
            wanted: position,
        });
        self.receive();
    }

    /// How far the stream may go now, or `None` if it has to wait.
    fn limit(&mut self, now: Instant) -> Option<u64> {
        let (position, needed) = self.call;
        let next_report = position.saturating_add(self.step_bytes(now));
        let granted = match self.state {
            State::Refused => return Some(UNLIMITED),
            State::Disconnected => return Some(next_report),
            State::Connected { granted, .. } => granted,
        };
        if let Some(granted) = granted.filter(|&granted| granted >= needed) {
            return Some(granted.min(next_report));
        }
        let wait = *self.wait.get_or_insert(Wait {
            since: now,
            heard: now,
            pinged: false,
        });
        if self.client.health.is_down() {
            self.count_fail_open();
            return Some(next_report);
        }
        if !wait.pinged && now - wait.heard >= PING_AFTER {
            // The agent's time runs from the ping, since it may be this process that was paused.
            self.wait = Some(Wait {
                heard: now - PING_AFTER,
                pinged: true,
                ..wait
            });
            self.send(&Request::Ping);
        } else if now - wait.heard >= GONE_AFTER {
            self.on_down(&"it does not answer");
            return Some(next_report);
        }
        (now - wait.since >= MAX_WAIT).then(|| position.saturating_add(MIN_STEP_BYTES))
    }

    fn step_bytes(&self, now: Instant) -> u64 {
        let (then, earlier_position) = self.last_go;
        let moved = self.call.0.saturating_sub(earlier_position);
        let at_this_rate = moved as f64 * REPORT_EVERY.div_duration_f64(now - then);
        (at_this_rate as u64)
            .min(moved.saturating_mul(4))
            .clamp(MIN_STEP_BYTES, MAX_STEP_BYTES)
    }

    fn connect(&mut self, position: u64) {
        let connected = Link::connect(&self.client.address).and_then(|link| {
            let fail_opens = self.client.health.take_unreported();
            let open = Open {
                position,
                fail_opens,
                ..self.open.clone()
            };
            link.send(&Request::Open(open), &[self.file.as_fd()])?;
            Ok(link)
        });
        match connected {
            Ok(link) => {
                self.state = State::Connected {
                    link,
                    granted: None,
                };
                self.call = (position, position);
            }
            Err(error) => self.on_down(&error),
        }
    }

    fn send(&self, request: &Request) {
        // A later report stands in for a lost one, and a broken link shows when receiving.
        if let State::Connected { link, .. } = &self.state {
            let _ = link.send(request, &[]);
        }
    }

    fn receive(&mut self) {
        if let Err(error) = self.take_replies() {
            self.state = State::Disconnected;
            self.on_down(&error);
        }
    }

    fn take_replies(&mut self) -> io::Result<()> {
        // More than a socket holds, yet a bound, should the other end never stop.
        for _ in 0..1024 {
            let State::Connected { link, granted } = &mut self.state else {
                break;
            };
            match link.receive()? {
                None => break,
                Some(Reply::Grant(until)) => *granted = Some(until),
                Some(Reply::Refused(reason)) => {
                    self.state = State::Refused;
                    self.client.health.on_refused(&reason);
                }
                Some(_) => {}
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
