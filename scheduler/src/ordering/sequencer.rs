//! The requests that one rule orders, and the guard against its starving any.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use super::{Conditions, Head, OrderPolicy, Pick, Rule, View, Waiting};

/// A rule sees this many of the oldest requests, which bounds the work of a decision.
const HORIZON: usize = 128;
/// From this age, the oldest request goes whatever the rule prefers.
pub(super) const OVERDUE_AFTER: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Next {
    /// The same again, until [`Sequencer::on_sent`] is told of it.
    Send(Waiting),
    /// Until this time, or else until the device has finished something.
    Wait(Option<Duration>),
    Empty,
}

#[derive(Debug)]
pub(crate) struct Sequencer {
    rule: Box<dyn Rule>,
    /// By ticket.
    waiting: BTreeMap<u64, Waiting>,
    /// What is left of the turn that is being sent.
    turn: VecDeque<Waiting>,
    head: Option<Head>,
    oldest_served_at: Duration,
}

impl Sequencer {
    pub fn new(policy: OrderPolicy) -> Self {
        Self {
            rule: policy.rule(),
            waiting: BTreeMap::new(),
            turn: VecDeque::new(),
            head: None,
            oldest_served_at: Duration::ZERO,
        }
    }

    pub fn add(&mut self, request: Waiting) {
        self.waiting.insert(request.ticket, request);
    }

    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn head(&self) -> Option<Head> {
        self.head
    }

    /// Whether a merged turn has more to send.
    pub fn is_mid_turn(&self) -> bool {
        !self.turn.is_empty()
    }

    /// Whether the next request has others behind it in its turn.
    pub fn has_merged_turn(&self) -> bool {
        self.turn.len() > 1
    }

    /// A request has left, in its turn or not. Without an `end`, it had no work any more.
    pub fn on_sent(&mut self, ticket: u64, end: Option<Head>) {
        if self.waiting.remove(&ticket).is_some() {
            self.turn.retain(|it| it.ticket != ticket);
            self.head = end.or(self.head);
        }
    }

    pub fn next(&mut self, disk: Conditions) -> Next {
        if self.turn.is_empty() && !self.waiting.is_empty() {
            match self.pick(disk) {
                Pick::Serve(turn) => self.turn = turn.into(),
                Pick::Wait(until) => return Next::Wait(until),
            }
        }
        self.turn.front().map_or(Next::Empty, |&it| Next::Send(it))
    }

    fn pick(&mut self, disk: Conditions) -> Pick {
        let waiting = Vec::from_iter(self.waiting.values().take(HORIZON).copied());
        let view = View {
            waiting: &waiting,
            head: self.head,
            disk,
        };
        // Under overload every request is old. So the rule is overruled only if it has left the
        // oldest for more than a slice, and most of the disk's time stays its own.
        let is_overdue = disk.now >= view.oldest().arrived + OVERDUE_AFTER
            && disk.now >= self.oldest_served_at + disk.slice * 5 / 4;
        let pick = match is_overdue {
            true => Pick::Serve(view.merged(view.oldest())),
            false => self.rule.pick(&view),
        };
        if matches!(&pick, Pick::Serve(turn) if turn.contains(&view.oldest())) {
            self.oldest_served_at = disk.now;
        }
        pick
    }
}
