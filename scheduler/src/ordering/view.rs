//! What a rule is shown, and the questions that several rules ask of it.

use std::{collections::VecDeque, time::Duration};

use crate::MIB;

/// A merged turn stops growing here, so that others do not wait long behind it.
pub(crate) const MAX_MERGED_BYTES: u64 = 4 * MIB;

/// One file, in one direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Handle {
    pub file: (u64, u64),
    pub writes: bool,
}

/// Where a request ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Head {
    pub handle: Handle,
    pub offset: u64,
}

impl Head {
    pub fn after(self, bytes: u64) -> Self {
        Self {
            offset: self.offset.saturating_add(bytes),
            ..self
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Waiting {
    /// Grows with each request.
    pub ticket: u64,
    /// The stream that made it, which makes one at a time.
    pub source: u64,
    pub arrived: Duration,
    pub handle: Handle,
    pub offset: u64,
    pub bytes: u64,
}

impl Waiting {
    pub fn start(&self) -> Head {
        Head {
            handle: self.handle,
            offset: self.offset,
        }
    }

    pub fn end(&self) -> Head {
        self.start().after(self.bytes)
    }
}

/// The disk, at the moment of a decision.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Conditions {
    pub now: Duration,
    /// `None` while the device has work.
    pub idle_since: Option<Duration>,
    /// Whether the device may be left idle.
    pub may_wait: bool,
    /// Whether requests that gain nothing from going one at a time should go several at once.
    pub prefers_depth: bool,
    /// How long it pays to wait for a request that needs no seek.
    pub patience: Duration,
    /// A quantum or time window: long beside a seek.
    pub slice: Duration,
}

pub(super) struct View<'a> {
    /// Oldest first, and never empty.
    pub waiting: &'a [Waiting],
    pub head: Option<Head>,
    pub disk: Conditions,
}

impl View<'_> {
    pub fn oldest(&self) -> Waiting {
        self.waiting[0]
    }

    /// A file's requests, oldest first.
    pub fn of(&self, handle: Handle) -> impl Iterator<Item = Waiting> {
        (self.waiting.iter().copied()).filter(move |it| it.handle == handle)
    }

    /// A file's request with the lowest offset.
    pub fn lowest(&self, handle: Handle) -> Option<Waiting> {
        self.of(handle).min_by_key(|it| it.offset)
    }

    pub fn starting_at(&self, head: Head) -> Option<Waiting> {
        self.of(head.handle).find(|it| it.offset == head.offset)
    }

    /// The next file in rotation that has a request.
    pub fn handle_after(&self, last: Option<Handle>) -> Handle {
        let handles = self.waiting.iter().map(|it| it.handle);
        let next = handles.min_by_key(|&handle| (Some(handle) <= last, handle));
        next.unwrap_or(self.oldest().handle)
    }

    /// `request` and those that adjoin it on either side, in offset order.
    pub fn merged(&self, request: Waiting) -> Vec<Waiting> {
        let (mut turn, mut bytes) = (VecDeque::from([request]), request.bytes);
        let mut adjoining = |is_it: &dyn Fn(&Waiting) -> bool| {
            let has_room = |it: &Waiting| bytes.saturating_add(it.bytes) <= MAX_MERGED_BYTES;
            let mut others = self.of(request.handle).filter(|it| it.start() != it.end());
            let found = others.find(is_it).filter(has_room)?;
            bytes += found.bytes;
            Some(found)
        };
        while let Some(before) = adjoining(&|it| it.end() == turn[0].start()) {
            turn.push_front(before);
        }
        while let Some(after) = adjoining(&|it| it.start() == turn[turn.len() - 1].end()) {
            turn.push_back(after);
        }
        turn.into()
    }

    /// The first turn of a file that is taken in offset order. It must have a request.
    pub fn first_turn(&self, handle: Handle) -> Vec<Waiting> {
        self.merged(self.lowest(handle).unwrap_or(self.oldest()))
    }
}
