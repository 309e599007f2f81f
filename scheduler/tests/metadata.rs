//! The rules of a NameNode's call queue, call by call. The simulator has its shares over time.

use std::{collections::BTreeSet, time::Duration};

use ibis_scheduler::metadata::{
    CallQueue, Caller, CallerId, FRESH_FOR, IfFull, JobTerms, Lane, State, Terms, Ticket, Usage,
    waits_behind,
};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

const MS: Duration = Duration::from_millis(1);
const HANDLERS: usize = 10;

struct Rig {
    queue: CallQueue,
    now: Duration,
}

impl Rig {
    /// Ann has the jobs `a` and `b`, of weight 8.
    fn new(capacity: usize) -> Self {
        let job = |id: &str| {
            let (user, queue, weight) = ("ann".into(), "root.q".into(), 8.0);
            let terms = JobTerms {
                user,
                queue,
                weight,
            };
            (id.to_owned(), terms)
        };
        let terms = Terms {
            jobs: ["a", "b"].map(job).into(),
            ..Terms::default()
        };
        let (mut queue, now) = (CallQueue::new(Duration::ZERO, capacity), Duration::ZERO);
        queue.on_tick(now, HANDLERS, Duration::ZERO);
        queue.on_terms(now, true, Some(terms));
        Self { queue, now }
    }

    fn caller(&mut self, user: &str, job: &str) -> CallerId {
        let (user, job) = (user.into(), Some(job.into()));
        self.queue.identify(self.now, Caller { user, job })
    }

    fn call(&mut self, caller: CallerId, lane: Lane) -> Option<Ticket> {
        self.queue.on_call(self.now, caller, lane, IfFull::BackOff)
    }

    fn fill(&mut self, caller: CallerId, lane: Lane, if_full: IfFull) -> usize {
        std::iter::from_fn(|| self.queue.on_call(self.now, caller, lane, if_full)).count()
    }

    fn serve(&mut self, cost: Duration, lock_wait: Duration) -> Ticket {
        let ticket = self.queue.poll(self.now).unwrap();
        self.now += cost + lock_wait;
        self.queue.on_done(self.now, ticket, lock_wait);
        ticket
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.queue.on_tick(self.now, HANDLERS, Duration::ZERO);
    }
}

#[test]
fn a_call_costs_its_time_but_not_its_wait_for_the_lock() {
    let mut rig = Rig::new(1000);
    let [a, b] = ["a", "b"].map(|job| rig.caller("ann", job));
    let huge = rig.call(a, Lane::Job);
    assert_eq!(Some(rig.serve(100 * MS, 900 * MS)), huge);
    let next = rig.call(a, Lane::Job).unwrap();
    rig.fill(b, Lane::Job, IfFull::BackOff);
    let before = (0..).take_while(|_| rig.serve(MS, Duration::ZERO) != next);
    assert!((99..=101).contains(&before.count()));
}

#[test]
fn heartbeats_go_first_and_find_a_handler_and_room() {
    let mut rig = Rig::new(100);
    let a = rig.caller("ann", "a");
    rig.fill(a, Lane::Job, IfFull::Block);
    let report = rig.call(a, Lane::DataNode);
    assert_eq!(rig.queue.poll(rig.now), report);
    let running = 1 + std::iter::from_fn(|| rig.queue.poll(rig.now)).count();
    assert_eq!(running, HANDLERS - 1);
    rig.fill(a, Lane::Job, IfFull::Block);
    rig.fill(a, Lane::DataNode, IfFull::Block);
    for lane in [Lane::Vital, Lane::Lease] {
        let vital = rig.call(a, lane).unwrap();
        assert_eq!(rig.serve(MS, Duration::ZERO), vital);
    }
}

#[test]
fn a_flood_of_renewals_takes_its_job_s_turn() {
    let mut rig = Rig::new(5000);
    let [a, b] = ["a", "b"].map(|job| rig.caller("ann", job));
    (0..3000).for_each(|_| assert!(rig.call(a, Lane::Lease).is_some()));
    let other = rig.call(b, Lane::Job).unwrap();
    let before = (0..).take_while(|_| rig.serve(MS / 100, Duration::ZERO) != other);
    assert!((1000..=1001).contains(&before.count()));
}

#[test]
fn renewals_never_take_the_room_of_a_health_check() {
    let mut rig = Rig::new(100);
    let a = rig.caller("ann", "a");
    assert_eq!(rig.fill(a, Lane::Lease, IfFull::BackOff), 200);
    assert_eq!(rig.fill(a, Lane::Vital, IfFull::BackOff), 700);
}

#[test]
fn small_calls_after_a_huge_one_earn_no_lead_over_a_light_client() {
    let mut rig = Rig::new(5000);
    let [a, b] = ["a", "b"].map(|job| rig.caller("ann", job));
    rig.call(a, Lane::Job);
    rig.serve(2000 * MS, Duration::ZERO);
    rig.fill(a, Lane::Job, IfFull::BackOff);
    let running = Vec::from_iter(std::iter::from_fn(|| rig.queue.poll(rig.now)));
    rig.now += MS;
    for ticket in running {
        rig.queue.on_done(rig.now, ticket, Duration::ZERO);
    }
    let light = rig.call(b, Lane::Job).unwrap();
    let before = (0..).take_while(|_| rig.serve(MS, Duration::ZERO) != light);
    assert!(before.count() <= 2);
}

#[test]
fn a_huge_call_stops_its_job_for_twenty_seconds_at_most() {
    let mut rig = Rig::new(5000);
    let [a, b] = ["a", "b"].map(|job| rig.caller("ann", job));
    rig.call(a, Lane::Job);
    let huge = rig.queue.poll(rig.now).unwrap();
    let second = |rig: &mut Rig| {
        rig.queue.on_terms(rig.now, true, None);
        rig.pass(1000 * MS);
    };
    (0..100).for_each(|_| second(&mut rig));
    rig.queue.on_done(rig.now, huge, Duration::ZERO);
    let next = rig.call(a, Lane::Job).unwrap();
    rig.fill(b, Lane::Job, IfFull::BackOff);
    let waited = (0..).take_while(|_| {
        second(&mut rig);
        (0..3).all(|_| rig.serve(MS, Duration::ZERO) != next)
    });
    assert_eq!(waited.count(), 19);
}

#[test]
fn handlers_give_way_only_while_a_job_that_is_behind_may_be_calling() {
    let mut rig = Rig::new(1000);
    let [a, b] = ["a", "b"].map(|job| rig.caller("ann", job));
    rig.fill(a, Lane::Job, IfFull::BackOff);
    let times_in = |rig: &mut Rig, calls| {
        let gives_way = |_: &usize| {
            rig.serve(MS / 10, Duration::ZERO);
            rig.queue.should_give_way(rig.now)
        };
        (0..calls).filter(gives_way).count()
    };
    assert_eq!(times_in(&mut rig, 100), 0);
    rig.call(b, Lane::Job);
    assert_eq!(times_in(&mut rig, 100), 50);
    assert_eq!(times_in(&mut rig, 100), 0);
}

#[test]
fn a_full_queue_refuses_the_heavy_job_and_takes_the_light_one() {
    let mut rig = Rig::new(100);
    let [a, b] = ["a", "b"].map(|job| rig.caller("ann", job));
    assert_eq!(rig.fill(a, Lane::Job, IfFull::BackOff), 100);
    assert_eq!(rig.fill(b, Lane::Job, IfFull::BackOff), 50);
    assert_eq!(rig.fill(a, Lane::Job, IfFull::Block), 650);
    let light = rig.caller("bob", "");
    assert!(rig.call(light, Lane::Job).is_some());
    let refused = rig.queue.take_accounts().into_iter();
    assert_eq!(refused.map(|it| it.total.refused).sum::<u64>(), 2);
}

#[test]
fn stale_or_switched_off_it_is_hadoop_s_queue() {
    for state in [State::Stale, State::SwitchedOff] {
        let mut rig = Rig::new(30);
        let [a, b] = ["a", "b"].map(|job| rig.caller("ann", job));
        let mut tickets = Vec::from_iter((0..20).map(|_| rig.call(a, Lane::Job)));
        tickets.push(rig.call(b, Lane::Job));
        match state {
            State::Stale => rig.now += FRESH_FOR,
            _ => rig.queue.on_terms(rig.now, false, None),
        }
        tickets.extend((0..9).map(|_| rig.call(b, Lane::Vital)));
        assert_eq!((rig.queue.state(), rig.call(b, Lane::Vital)), (state, None));
        let served = Vec::from_iter((0..30).map(|_| rig.queue.poll(rig.now)));
        assert_eq!(served, tickets);
    }
}

#[test]
fn false_and_invented_jobs_divide_their_user_s_weight() {
    let mut rig = Rig::new(1000);
    let claims = (0..100).map(|it| it.to_string()).chain(["a".into()]);
    for (user, job) in [("ann", "a".into()), ("eve", "a".into())]
        .into_iter()
        .chain(claims.map(|job| ("eve", job)))
    {
        let caller = rig.caller(user, &job);
        rig.call(caller, Lane::Job);
    }
    rig.pass(100 * MS);
    let accounts = rig.queue.take_accounts();
    let (own, others) = accounts.split_first().unwrap();
    assert!(own.is_confirmed && own.weight == 8.0);
    assert!(others.len() == 17 && others.iter().all(|it| !it.is_confirmed));
    assert!((others.iter().map(|it| it.weight).sum::<f64>() - 1.0).abs() < 1e-9);
}

#[test]
fn callers_are_bounded_and_forgotten() {
    let mut rig = Rig::new(10);
    let ids = BTreeSet::from_iter((0..11_000).map(|it| rig.caller(&it.to_string(), "").0));
    assert_eq!(ids.len(), 9999);
    rig.pass(Duration::from_secs(200));
    assert_ne!(rig.caller("new", ""), CallerId(0));
    assert!(rig.call(CallerId(5000), Lane::Job).is_some());
}

#[test]
fn a_wait_is_divided_among_those_who_were_served() {
    let usages = [(600, 1000), (300, 0), (100, 50)].map(|(served, waited)| Usage {
        served: served * MS,
        waited: waited * MS,
        ..Usage::default()
    });
    let millis = |(a, b, wait): (_, _, Duration)| (a, b, (wait + MS / 2).as_millis());
    let waits = Vec::from_iter(waits_behind(&usages).into_iter().map(millis));
    assert_eq!(waits, [(0, 1, 300), (0, 2, 100), (2, 0, 30), (2, 1, 15)]);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(9), cases: 64, ..Config::default() })]

    #[test]
    fn every_call_that_is_taken_is_served_once(
        steps in prop::collection::vec((0..12_u8, 0..6_usize, 0..3000_u32), 0..500),
    ) {
        let mut rig = Rig::new(8);
        let (mut waiting, mut running) = (BTreeSet::new(), Vec::new());
        for (step, which, amount) in steps {
            match step {
                0..=4 => {
                    let caller = rig.caller(["ann", "eve"][which % 2], ["a", "b", "c"][which % 3]);
                    let lanes = [Lane::Job, Lane::Job, Lane::Lease, Lane::DataNode, Lane::Vital];
                    if let Some(ticket) = rig.call(caller, lanes[usize::from(step)]) {
                        prop_assert!(waiting.insert(ticket.0) && !running.contains(&ticket));
                    }
                }
                5..=7 => {
                    if let Some(ticket) = rig.queue.poll(rig.now) {
                        prop_assert!(waiting.remove(&ticket.0));
                        running.push(ticket);
                    }
                }
                8 | 9 if !running.is_empty() => {
                    let ticket = running.swap_remove(which % running.len());
                    rig.queue.on_done(rig.now, ticket, amount * MS);
                }
                10 => rig.queue.on_terms(rig.now, which > 0, (amount < 300).then(Terms::default)),
                _ => rig.pass(amount * MS),
            }
            prop_assert_eq!(rig.queue.waiting(), waiting.len());
        }
        running.into_iter().for_each(|it| rig.queue.on_done(rig.now, it, Duration::ZERO));
        while !waiting.is_empty() {
            prop_assert!(rig.queue.has_work());
            prop_assert!(waiting.remove(&rig.serve(MS, Duration::ZERO).0));
        }
    }
}
