//! What holds under every policy, and the desk on which each one's examples are worked.

use std::{collections::BTreeSet, time::Duration};

use proptest::{
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::{Conditions, Handle, Next, OrderPolicy, Sequencer, Waiting, sequencer::OVERDUE_AFTER};

const BLOCK_BYTES: u64 = 64 << 10;
const SLICE: Duration = Duration::from_millis(100);
const MS: Duration = Duration::from_millis(1);

/// `a3` reads block 3 of file `a`, `a3x2` that and the next, and `A3` writes it. Times are in
/// milliseconds: a slice is 100, and the disk's patience 4.
pub(super) struct Desk {
    sequencer: Sequencer,
    disk: Conditions,
    tickets: u64,
}

impl Desk {
    pub fn new(policy: OrderPolicy) -> Self {
        Self {
            sequencer: Sequencer::new(policy),
            disk: Conditions {
                now: Duration::ZERO,
                idle_since: Some(Duration::ZERO),
                may_wait: true,
                prefers_depth: false,
                patience: 4 * MS,
                slice: SLICE,
            },
            tickets: 0,
        }
    }

    pub fn at(&mut self, ms: u32) -> &mut Self {
        self.disk.now = ms * MS;
        self
    }

    /// The device has done all that it was sent.
    pub fn finish(&mut self) -> &mut Self {
        self.disk.idle_since = Some(self.disk.now);
        self
    }

    pub fn add(&mut self, requests: &str) -> &mut Self {
        for request in requests.split(' ') {
            let (block, blocks) = request[1..].split_once('x').unwrap_or((&request[1..], "1"));
            let bytes = |blocks: &str| blocks.parse::<u64>().unwrap() * BLOCK_BYTES;
            self.queue(request.as_bytes()[0], bytes(block), bytes(blocks));
        }
        self
    }

    fn queue(&mut self, letter: u8, offset: u64, bytes: u64) -> u64 {
        self.tickets += 1;
        self.sequencer.add(Waiting {
            ticket: self.tickets,
            source: self.tickets,
            arrived: self.disk.now,
            handle: Handle {
                file: (0, letter.to_ascii_lowercase().into()),
                writes: letter.is_ascii_uppercase(),
            },
            offset,
            bytes,
        });
        self.tickets
    }

    fn step(&mut self) -> Next {
        let next = self.sequencer.next(self.disk);
        if let Next::Send(request) = next {
            self.sequencer.on_sent(request.ticket, Some(request.end()));
            self.disk.idle_since = None;
        }
        next
    }

    /// All that goes now, with `+` inside a merged turn, and then what the policy waits for.
    pub fn drain(&mut self) -> String {
        let mut text = String::new();
        loop {
            match self.step() {
                Next::Send(request) => {
                    let case = if request.handle.writes { 32 } else { 0 };
                    let letter = char::from(request.handle.file.1 as u8 - case);
                    text += &format!("{letter}{}", request.offset / BLOCK_BYTES);
                    text += [" ", "+"][usize::from(self.sequencer.is_mid_turn())];
                }
                Next::Wait(Some(until)) => return format!("{text}until-{}", until.as_millis()),
                Next::Wait(None) => return text + "busy",
                Next::Empty => return text.trim_end().to_owned(),
            }
        }
    }

    /// Sends the next request, after whatever wait the policy asks for, and gives it 8 ms.
    fn serve(&mut self) -> Option<Waiting> {
        loop {
            match self.step() {
                Next::Send(request) => {
                    self.disk.now += 8 * MS;
                    return Some(request);
                }
                Next::Wait(until) => {
                    assert!(self.disk.may_wait);
                    match until {
                        Some(until) => {
                            assert!(self.disk.now < until && until <= self.disk.now + SLICE);
                            self.disk.now = until;
                        }
                        None => assert!(self.disk.idle_since.replace(self.disk.now).is_none()),
                    }
                }
                Next::Empty => return None,
            }
        }
    }
}

/// Requests may overlap, be empty, or reach past the largest offset.
fn request() -> impl Strategy<Value = (u8, u64, u64)> {
    let offset = prop_oneof![9 => (0..12_u64).prop_map(|it| it * BLOCK_BYTES), 1 => Just(u64::MAX)];
    let bytes = select(&[0, BLOCK_BYTES, BLOCK_BYTES, 2 * BLOCK_BYTES, 1 << 31][..]);
    (select(&b"aabcA"[..]), offset, bytes)
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::with_cases(64)
    })]

    #[test]
    fn every_request_is_served_once(
        arrivals in prop::collection::vec((request(), prop::bool::weighted(0.3)), 1..300),
        may_wait in any::<bool>(),
    ) {
        for policy in OrderPolicy::ALL {
            let mut desk = Desk::new(policy);
            desk.disk.may_wait = may_wait;
            let mut served = Vec::new();
            for &((letter, offset, bytes), serves) in &arrivals {
                desk.queue(letter, offset, bytes);
                served.extend(serves.then(|| desk.serve().unwrap().ticket));
            }
            served.extend(std::iter::from_fn(|| desk.serve()).map(|it| it.ticket));
            served.sort();
            prop_assert_eq!(served, Vec::from_iter(1..=arrivals.len() as u64), "{:?}", policy);
        }
    }

    /// The rival is what every rule likes best: small, low in the first file, and sequential.
    #[test]
    fn none_starves_behind_an_endless_favourite(victims in prop::collection::vec(request(), 1..20)) {
        for policy in OrderPolicy::ALL {
            let mut desk = Desk::new(policy);
            let mut favourite = (desk.queue(b'a', 0, 512), 0);
            let mut left = BTreeSet::from_iter(victims.iter().map(|&(letter, offset, bytes)| {
                desk.queue(letter, offset.saturating_add(1 << 40), bytes)
            }));
            let bound = OVERDUE_AFTER + 2 * SLICE * (victims.len() as u32 + 1);
            while !left.is_empty() {
                prop_assert!(desk.disk.now <= bound, "{policy:?} starves {left:?}");
                let ticket = desk.serve().unwrap().ticket;
                left.remove(&ticket);
                if ticket == favourite.0 {
                    favourite = (desk.queue(b'a', favourite.1 + 512, 512), favourite.1 + 512);
                }
            }
        }
    }
}

#[test]
fn a_request_that_leaves_out_of_turn_is_not_sent_again() {
    let mut desk = Desk::new(OrderPolicy::ToAgg);
    desk.add("a0 a1 a2").step();
    desk.sequencer.on_sent(2, None);
    assert_eq!(desk.drain(), "a2");
}
