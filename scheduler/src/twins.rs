//! TWINS for a job's HDFS readers: a node addresses one server at a time, and each node another.
//!
//! Nodes send each other nothing. Here `now` is the wall clock, from which every node derives the
//! same windows and the same trials. The processes of one node pool what they see through
//! [`Twins::exchange`], and so reach one verdict.

mod notes;
mod rotation;
mod verdict;

use std::time::Duration;

use notes::{Notes, Sample};
pub use rotation::{Node, Server};
use verdict::{BROKEN_ROUNDS, Verdict};

/// How long each step lasts. No wait is longer.
pub const SLOT: Duration = Duration::from_secs(5);
/// The start of a slot is not counted, since sockets then still hold what the last one left.
const SETTLING: Duration = Duration::from_secs(1);
/// The longest time for one window at every server.
pub const LONGEST_ROTATION: Duration = Duration::from_secs(4);
/// A round of trials. The rotations get shorter, since one that is too short leaves the disks behind.
/// Each fits the counted time a whole number of times.
const TRIALS: [Step; 5] = [
    Step::Free,
    Step::Fill,
    Step::Rotate(LONGEST_ROTATION),
    Step::Rotate(Duration::from_secs(2)),
    Step::Rotate(Duration::from_secs(1)),
];
/// The place of the first rotation among them.
const FIRST_ROTATION: usize = 2;
/// One slot for each trial.
pub const ROUND: Duration = Duration::from_secs(SLOT.as_secs() * TRIALS.len() as u64);
/// What a reader takes after a request or a wait before it asks again. So a small read is never cut
/// in two, and a reader that oversleeps its window still moves.
pub const GRACE_BYTES: u64 = 128 * crate::KIB;
/// The most that a reader's socket should hold. Linux grows one to as much as 32 MiB once it is read in
/// bursts, and no disk refills that in a window's quiet end. This carries a hard disk's speed over a
/// round trip of 2 ms.
pub const RECEIVE_BYTES: u64 = crate::MIB;
/// How often to call [`Twins::exchange`], so that a verdict spreads before the next slot counts.
pub const EXCHANGE_PAUSE: Duration = Duration::from_millis(500);

/// What all readers do during a slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// As on stock Hadoop.
    Free,
    /// They wait, while the DataNodes fill their sockets. A disk that still has every stream to read for
    /// seeks too much to catch up, and windows would then change nothing.
    Fill,
    /// They give each server a window in this time.
    Rotate(Duration),
}

fn slot_at(now: Duration) -> u64 {
    now.as_secs() / SLOT.as_secs()
}

fn start_of(slot: u64) -> Duration {
    Duration::from_secs(slot.saturating_mul(SLOT.as_secs()))
}

/// A slot's round, and its place in it.
fn round_of(slot: u64) -> (u64, usize) {
    let slots = TRIALS.len() as u64;
    (slot / slots, (slot % slots) as usize)
}

/// What this process has read in the current slot.
#[derive(Debug, Default)]
struct Tally {
    slot: u64,
    bytes: u64,
    /// Whether it was reading when the count began. One that came later would lower the score.
    counts: bool,
    /// Whether it has read, or asked to, in this slot.
    active: bool,
    /// Whether it still did near the slot's end.
    lasts: bool,
}

/// The readers of one process.
#[derive(Debug)]
pub struct Twins {
    node: Node,
    fixed: Option<Duration>,
    notes: Notes,
    /// The part of the notes that the node's other processes lack.
    news: Notes,
    verdict: Verdict,
    /// The last round with a baseline or a slot that this process read through, or else its first.
    promising_round: Option<u64>,
    tally: Tally,
}

impl Twins {
    /// With a `fixed` rotation, cut to [`LONGEST_ROTATION`], it tries nothing and is never off.
    pub fn new(node: Node, fixed: Option<Duration>) -> Self {
        Self {
            node,
            fixed: fixed.map(|it| it.min(LONGEST_ROTATION)),
            notes: Notes::default(),
            news: Notes::default(),
            verdict: Verdict::default(),
            promising_round: None,
            tally: Tally::default(),
        }
    }

    /// How long a reader of `server` should wait. That depends on no other reader's progress.
    pub fn delay(&mut self, now: Duration, server: Server) -> Duration {
        self.note_activity(now);
        let (slot, roster) = (slot_at(now), self.notes.roster());
        // A server that has never answered is tried at once, so that its failure shows at once.
        let (Ok(place), 2..) = (roster.binary_search(&server), roster.len()) else {
            return Duration::ZERO;
        };
        let (step, next) = (self.step_at(now), start_of(slot + 1));
        let delay = match step {
            Step::Free => return Duration::ZERO,
            Step::Fill => return next - now,
            Step::Rotate(length) => rotation::delay(now, length, roster, self.node, place),
        };
        if self.step_at(next) == step {
            delay
        } else {
            delay.min(next - now)
        }
    }

    /// Counts bytes from `server`, which has a window from its first byte on.
    pub fn on_bytes(&mut self, now: Duration, server: Server, bytes: u64) {
        self.note_activity(now);
        if now >= start_of(self.tally.slot) + SETTLING {
            self.tally.bytes = self.tally.bytes.saturating_add(bytes);
        }
        let (round, _) = round_of(self.tally.slot);
        if self.notes.meet(server, round) {
            self.news.meet(server, round);
        }
    }

    /// Takes up the node's notes, and returns what is to replace them if this process has news.
    /// Text that cannot be read is replaced too.
    pub fn exchange(&mut self, now: Duration, shared: &str) -> Option<String> {
        self.advance(now);
        let news = std::mem::take(&mut self.news);
        let theirs = Notes::parse(shared);
        let changed = theirs.is_none() || news != Notes::default();
        if let Some(theirs) = theirs {
            self.notes = theirs;
            self.notes.add(news);
        }
        self.review();
        changed.then(|| self.notes.to_string())
    }

    /// The rotation that holds between trials, or `None` while it is off.
    pub fn chosen(&self) -> Option<Duration> {
        self.fixed.or(self.verdict.rotation)
    }

    /// Whether a whole round of trials has been judged, or none is needed.
    pub fn has_chosen(&self) -> bool {
        self.fixed.is_some() || self.verdict.rests_on_trials()
    }

    /// What readers do at that time, as far as is known yet.
    pub fn step_at(&self, time: Duration) -> Step {
        let (round, place) = round_of(slot_at(time));
        // A round is of no use without its first slot, which shows life without windows.
        if self.is_trial(round) && (place == 0 || self.notes.has_baseline(round)) {
            return TRIALS[place];
        }
        match self.chosen() {
            None => Step::Free,
            Some(_) if place == 0 && self.verdict.begins_in(round) => Step::Fill,
            Some(length) => Step::Rotate(length),
        }
    }

    /// The bound on the receive buffer of a connection that is asked for a block now, or `None` to leave
    /// it as on stock. It comes a round before any trials, since a buffer that has grown cannot be cut.
    ///
    /// It does not flatter the windows: they win only if one bounded stream outruns all of them together,
    /// and then the bound was not what held those back.
    pub fn receive_bytes(&self, now: Duration) -> Option<u64> {
        let (round, _) = round_of(slot_at(now));
        // Readers that come in bursts give no baseline, and so never have their trials.
        let is_in_vain = !self.verdict.rests_on_trials()
            && (self.promising_round).is_some_and(|it| round > it + BROKEN_ROUNDS as u64);
        let has_trials = !is_in_vain && (self.is_trial(round) || self.is_trial(round + 1));
        (self.chosen().is_some() || has_trials).then_some(RECEIVE_BYTES)
    }

    fn is_trial(&self, round: u64) -> bool {
        self.fixed.is_none() && self.verdict.wants_trials_in(round)
    }

    fn note_activity(&mut self, now: Duration) {
        self.advance(now);
        self.tally.active = true;
        self.tally.lasts |= now + SETTLING >= start_of(self.tally.slot + 1);
        self.tally.counts |= now < start_of(self.tally.slot) + SETTLING;
    }

    fn advance(&mut self, now: Duration) {
        let slot = slot_at(now);
        if slot == self.tally.slot {
            return;
        }
        let next = Tally {
            slot,
            counts: self.tally.active && slot == self.tally.slot + 1,
            ..Tally::default()
        };
        let ended = std::mem::replace(&mut self.tally, next);
        let (round, place) = round_of(ended.slot);
        if ended.counts && ended.active && ended.lasts {
            self.promising_round = Some(round);
        }
        // A process that stopped early would lower the baseline, and so flatter the windows.
        let is_baseline = place == 0 && self.is_trial(round);
        if ended.counts && ended.active && (ended.lasts || !is_baseline) {
            let (is_trial, sample) = (self.is_trial(round), Sample::of_one(ended.bytes));
            self.notes.record(round, place, is_trial, sample);
            self.news.record(round, place, is_trial, sample);
        }
        self.review();
    }

    fn review(&mut self) {
        let (round, _) = round_of(self.tally.slot);
        self.notes.forget(round);
        self.news.forget(round);
        self.verdict = Verdict::of(&self.notes);
        if self.promising_round.is_none() || self.notes.has_baseline(round) {
            self.promising_round = Some(round);
        }
    }
}
