//! The event loop of a cluster: the agents' rounds, the broker's ticks, and the messages between.

use std::{collections::BTreeMap, time::Duration};

use ibis_scheduler::{
    Terms,
    cluster::{
        Books, HEARTBEAT, Member, ROUND, Report, Rival, Sample, Standing, Steering, Tilt, balance,
    },
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{Cluster, ClusterOutcome};
use crate::{Scenario, world::World};

const STEP: Duration = Duration::from_millis(50);
/// An agent gives up on an answer that is this late.
const TIMEOUT: Duration = Duration::from_secs(2);
const UNITS_PER_WEIGHT: f64 = 4096.0;

type Answer = Vec<(usize, Standing)>;

struct Node<'a> {
    world: World<'a>,
    scenario: &'a Scenario,
    member: Member<usize>,
    next_round: Duration,
    sampled: Vec<Sample>,
    tilts: Vec<Tilt>,
    /// The run and number of the report whose answer it waits for, and until when.
    awaited: Option<(u64, u64, Duration)>,
    heard: Option<Answer>,
}

/// A report whose answer the broker holds back.
struct Held {
    node: usize,
    run: u64,
    sequence: u64,
    until: Duration,
}

struct Network<'a> {
    cluster: &'a Cluster,
    now: Duration,
    chance: Xoshiro256PlusPlus,
    nodes: Vec<Node<'a>>,
    runs: u64,
    /// `None` while the broker is away.
    books: Option<Books<usize>>,
    /// The newest run that the broker has seen of each node.
    known_runs: BTreeMap<usize, u64>,
    on_the_way: Vec<(Duration, usize, Report<usize>)>,
    held: Vec<Held>,
    outcome: ClusterOutcome,
}

pub(super) fn run(cluster: &Cluster, scenarios: &[Scenario]) -> ClusterOutcome {
    let mut chance = Xoshiro256PlusPlus::seed_from_u64(cluster.seed);
    let jobs = cluster.rates.len();
    let nodes = (0..).zip(scenarios).map(|(run, scenario)| Node {
        world: World::new(scenario),
        scenario,
        member: Member::new(Duration::ZERO, run, cluster.scheme),
        next_round: STEP * chance.random_range(10..30),
        sampled: vec![Sample::default(); jobs],
        tilts: vec![Tilt::default(); jobs],
        awaited: None,
        heard: None,
    });
    let mut network = Network {
        cluster,
        now: Duration::ZERO,
        nodes: nodes.collect(),
        chance,
        runs: scenarios.len() as u64,
        books: None,
        known_runs: BTreeMap::new(),
        on_the_way: Vec::new(),
        held: Vec::new(),
        outcome: ClusterOutcome::default(),
    };
    (0..scenarios.len()).for_each(|node| network.apply(node));
    while network.now < cluster.measured.end + 2 * HEARTBEAT {
        network.step();
    }
    network.outcome.moved_bytes = (0..jobs).map(|job| network.moved(job)).collect();
    network.outcome.counted_bytes = (0..jobs).map(|job| network.counted(job)).collect();
    network.outcome.nodes = network.nodes.into_iter().map(|it| it.world.run()).collect();
    network.outcome
}

impl Network<'_> {
    fn moved(&self, job: usize) -> u64 {
        self.nodes.iter().map(|it| it.world.sample(job).bytes).sum()
    }

    fn counted(&self, job: usize) -> u64 {
        let totals = self.books.as_ref().and_then(|books| books.totals(&job));
        totals.map_or(0, |totals| totals.bytes)
    }

    /// Faults end with the jobs, so that the last figures arrive.
    fn happens(&mut self, chance: f64) -> bool {
        self.now < self.cluster.measured.end && self.chance.random_bool(chance)
    }

    fn step(&mut self) {
        self.now += STEP;
        let (now, cluster) = (self.now, self.cluster);
        let is_due = |at: Duration| now <= at && at < now + STEP;
        if cluster.faults.outages.iter().any(|it| it.contains(&now)) {
            (self.books, self.held, self.known_runs) = Default::default();
        } else if self.books.is_none() {
            self.books = Some(Books::new(now));
        }
        self.nodes.iter_mut().for_each(|it| it.world.run_until(now));
        for &(_, index) in cluster.faults.restarts.iter().filter(|(at, _)| is_due(*at)) {
            self.runs += 1;
            let node = &mut self.nodes[index];
            node.member = Member::new(now, self.runs, cluster.scheme);
            node.tilts.fill(Tilt::default());
            (node.awaited, node.heard, node.next_round) = (None, None, now + ROUND);
        }
        for index in 0..self.nodes.len() {
            if now >= self.nodes[index].next_round {
                self.round(index);
            }
        }
        let (arrived, later) = std::mem::take(&mut self.on_the_way)
            .into_iter()
            .partition(|it| it.0 <= now);
        self.on_the_way = later;
        for (_, node, report) in arrived as Vec<_> {
            self.deliver(node, report);
        }
        if now
            .as_millis()
            .is_multiple_of(Books::<usize>::TICK.as_millis())
        {
            self.tick();
        }
        if is_due(cluster.measured.end) {
            let reduced = |job| self.books.as_ref()?.totals(&job)?.reduced_floor_bytes_per_s;
            self.outcome.reduced_floors = (0..cluster.rates.len()).map(reduced).collect();
        }
    }

    fn tick(&mut self) {
        if let Some(books) = &mut self.books {
            books.on_tick(self.now);
        }
        for held in std::mem::take(&mut self.held) {
            self.answer(held);
        }
        for job in 0..self.cluster.rates.len() {
            let over = self.counted(job).saturating_sub(self.moved(job));
            self.outcome.overcount_bytes = self.outcome.overcount_bytes.max(over);
        }
    }

    fn round(&mut self, index: usize) {
        let (now, node) = (self.now, &mut self.nodes[index]);
        node.next_round += ROUND;
        let mut samples = Vec::new();
        for (job, before) in node.sampled.iter_mut().enumerate() {
            let all = node.world.sample(job);
            let sample = all.since(&std::mem::replace(before, all));
            if sample.active || sample.bytes > 0 {
                node.member.add(now, &job, sample);
            }
            samples.push(sample);
        }
        node.member.end_round(now, |&job| self.cluster.rates[job]);

        let mut rivals = Vec::new();
        for (job, (tilt, sample)) in node.tilts.iter_mut().zip(samples).enumerate() {
            if !sample.active {
                *tilt = Tilt::default();
                continue;
            }
            rivals.push(Rival {
                weight: node.scenario.jobs[job].weight.into(),
                cost_per_s: sample.cost_bytes as f64,
                waiting: sample.is_waiting(),
                overall: node.member.overall(&job),
                tilt,
            });
        }
        let steering = match node.world.scheduler.is_contended() {
            true => node.member.steering(now),
            false => Steering::Off,
        };
        balance(&mut rivals, steering);

        let is_lost = |it: &mut (_, _, Duration)| now >= it.2 || self.books.is_none();
        if node.awaited.take_if(is_lost).is_some() {
            node.member.on_silence(now);
            node.heard = None;
        }
        if node.awaited.is_none() || node.member.has_news() {
            self.send(index);
        }
        self.apply(index);
    }

    fn apply(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        for (job, &tenant) in node.world.tenants.iter().enumerate() {
            let weight = f64::from(node.scenario.jobs[job].weight) * node.tilts[job].factor();
            let part = node.member.part_of(&job, self.cluster.rates[job]);
            let mut terms = Terms::default();
            terms.limit_bytes_per_s = part.limit_bytes_per_s;
            terms.floor_bytes_per_s = part.floor_bytes_per_s;
            let scheduler = &mut node.world.scheduler;
            scheduler.set_weight(tenant, (weight * UNITS_PER_WEIGHT) as u32);
            scheduler.set_terms(self.now, tenant, terms);
        }
    }

    fn send(&mut self, index: usize) {
        let (now, faults, node) = (self.now, &self.cluster.faults, &mut self.nodes[index]);
        let report = node.member.report(now, node.world.scheduler.bytes_per_s());
        let patience = report.patience * u32::from(node.heard.is_some());
        node.awaited = Some((report.node, report.sequence, now + patience + TIMEOUT));
        self.outcome.reports += u64::from(self.cluster.measured.contains(&now));
        for _ in 0..1 + u32::from(self.happens(faults.repetition)) {
            let delay = faults.delay.mul_f64(self.chance.random::<f64>().powi(4));
            if !self.happens(faults.loss) {
                self.on_the_way.push((now + delay, index, report.clone()));
            }
        }
    }

    fn deliver(&mut self, node: usize, report: Report<usize>) {
        let Some(books) = &mut self.books else { return };
        let (run, sequence, until) = (report.node, report.sequence, self.now + report.patience);
        let is_new = books.is_live(run).is_none();
        (books.on_report(self.now, report)).expect("a simulated cluster is within the limits");
        if let Some(replaced) = is_new.then(|| self.known_runs.insert(node, run)).flatten() {
            books.supersede(self.now, replaced);
        }
        self.answer(Held {
            node,
            run,
            sequence,
            until,
        });
    }

    /// Answers a report, or holds it until there is news.
    fn answer(&mut self, held: Held) {
        let (Some(books), node) = (&self.books, &self.nodes[held.node]) else {
            return;
        };
        if node
            .awaited
            .is_none_or(|(run, sequence, _)| (run, sequence) != (held.run, held.sequence))
        {
            return;
        }
        let answer = Answer::from_iter(books.standings(held.run).map(|(&job, it)| (job, it)));
        let is_news = |heard: &Answer| {
            let mut pairs = answer.iter().zip(heard);
            heard.len() != answer.len()
                || pairs.any(|(new, old)| new.1.is_news_after(&old.1, self.cluster.scheme))
        };
        if self.now < held.until && !node.heard.as_ref().is_none_or(is_news) {
            return self.held.push(held);
        }
        if !self.happens(self.cluster.faults.loss) {
            let node = &mut self.nodes[held.node];
            let standings = answer.iter().map(|(job, standing)| (job, *standing));
            node.member.on_answer(self.now, held.sequence, standings);
            (node.awaited, node.heard) = (None, Some(answer));
            self.apply(held.node);
        }
    }
}
