//! A modelled NameNode, with its DataNodes and its clients, around the shipped call queue.
//!
//! Handlers take calls, and then wait in order of arrival for one of a few places, which stand for
//! the namesystem's lock and the CPUs. One reader brings all calls, so a full queue holds up all.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap, VecDeque},
    ops::Range,
    time::Duration,
};

use ibis_scheduler::{
    QueueTree,
    metadata::{CallQueue, Caller, CallerId, IfFull, JobTerms, Lane, TICK, Terms, Ticket},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

const ROUND_TRIP: Duration = Duration::from_micros(200);
const HEARTBEAT: Duration = Duration::from_secs(3);
const HEARTBEAT_COST: Duration = Duration::from_micros(50);
const BACKOFF: Duration = Duration::from_millis(500);
/// Hadoop's `ipc.server.handler.queue.size`.
const CALLS_PER_HANDLER: usize = 100;

/// One YARN job's threads, each with one call at a time.
#[derive(Debug, Clone)]
pub struct CallingJob {
    /// Its queue's path.
    pub queue: &'static str,
    /// Its weight in that queue.
    pub weight: f64,
    /// Over all its tasks.
    pub threads: usize,
    /// Of a call. Each is drawn from half to one and a half of this.
    pub cost: Duration,
    /// Between an answer and the next call, drawn likewise.
    pub pause: Duration,
}

/// What is simulated.
#[derive(Debug, Clone)]
pub struct NameNode {
    /// Each sends heartbeats.
    pub datanodes: usize,
    /// Its handler threads.
    pub handlers: usize,
    /// How many calls can make progress at once.
    pub places: usize,
    /// YARN's queues and their shares.
    pub queues: Vec<(&'static str, f64)>,
    /// All are one user's.
    pub jobs: Vec<CallingJob>,
    /// When the broker answers. Otherwise the queue is as Hadoop's.
    pub broker: Range<Duration>,
    /// Whether `backoff.enable` is set.
    pub backs_off: bool,
    /// The part of the run that counts. The run ends with it.
    pub measured: Range<Duration>,
    /// Decides every draw.
    pub seed: u64,
}

/// What a job, or the DataNodes, got.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CallOutcome {
    /// The cost of its calls.
    pub served: Duration,
    /// How often it was told to back off.
    pub backoffs: u64,
    /// Of each call, from its first try to its answer, shortest first.
    pub latencies: Vec<Duration>,
}

impl CallOutcome {
    /// The 99th percentile of its latencies, or `Duration::MAX` if no call ended.
    pub fn p99(&self) -> Duration {
        let index = (self.latencies.len() * 99).saturating_sub(1) / 100;
        self.latencies.get(index).copied().unwrap_or(Duration::MAX)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Tick,
    /// Of the thread with this index.
    Call(usize),
    Done(usize),
}

#[derive(Debug, Clone, Copy, Default)]
struct Thread {
    /// An index into the jobs, or one past them for a DataNode.
    job: usize,
    first_try: Option<Duration>,
    ticket: usize,
    taken_at: Duration,
    cost: Duration,
}

struct Run<'a> {
    model: &'a NameNode,
    dice: Xoshiro256PlusPlus,
    now: Duration,
    events: BinaryHeap<Reverse<(Duration, Event)>>,
    queue: CallQueue,
    callers: Vec<CallerId>,
    threads: Vec<Thread>,
    unread: VecDeque<usize>,
    by_ticket: BTreeMap<usize, usize>,
    /// Those that have a handler, and wait for a place.
    stalled: VecDeque<usize>,
    working: usize,
    outcomes: Vec<CallOutcome>,
}

impl NameNode {
    /// A cluster of 1,000 nodes, with a storm of listings from eight threads on each, a job with
    /// 64 threads of small calls, and a light client.
    pub fn storm() -> Self {
        let job = |threads, cost_us, pause_ms| CallingJob {
            queue: "root.default",
            weight: 1.0,
            threads,
            cost: Duration::from_micros(cost_us),
            pause: Duration::from_millis(pause_ms),
        };
        Self {
            datanodes: 1000,
            handlers: 64,
            places: 4,
            queues: vec![("root.default", 1.0)],
            jobs: vec![job(8000, 2000, 0), job(64, 200, 0), job(1, 50, 20)],
            broker: Duration::ZERO..Duration::MAX,
            backs_off: true,
            measured: Duration::from_secs(5)..Duration::from_secs(15),
            seed: 1,
        }
    }

    /// What each job got, and last what the DataNodes did.
    pub fn run(&self) -> Vec<CallOutcome> {
        let counts = self
            .jobs
            .iter()
            .map(|it| it.threads)
            .chain([self.datanodes]);
        let threads = counts.enumerate().flat_map(|(job, count)| {
            let thread = Thread {
                job,
                ..Thread::default()
            };
            std::iter::repeat_n(thread, count)
        });
        let mut run = Run {
            model: self,
            dice: Xoshiro256PlusPlus::seed_from_u64(self.seed),
            now: Duration::ZERO,
            events: BinaryHeap::from([Reverse((Duration::ZERO, Event::Tick))]),
            queue: CallQueue::new(Duration::ZERO, self.handlers * CALLS_PER_HANDLER),
            callers: Vec::new(),
            threads: threads.collect(),
            unread: VecDeque::new(),
            by_ticket: BTreeMap::new(),
            stalled: VecDeque::new(),
            working: 0,
            outcomes: vec![CallOutcome::default(); self.jobs.len() + 1],
        };
        for thread in 0..run.threads.len() {
            let start = HEARTBEAT.mul_f64(run.dice.random());
            run.after(start, Event::Call(thread));
        }
        while let Some(Reverse((now, event))) = run.events.pop()
            && now < self.measured.end
        {
            run.now = now;
            match event {
                Event::Tick => run.tick(),
                Event::Call(thread) => run.call(thread),
                Event::Done(thread) => run.finish(thread),
            }
            run.advance();
        }
        run.outcomes.iter_mut().for_each(|it| it.latencies.sort());
        run.outcomes
    }

    fn terms(&self) -> Terms {
        let jobs = self.jobs.iter().enumerate().map(|(index, job)| {
            let terms = JobTerms {
                user: "ann".into(),
                queue: job.queue.into(),
                weight: job.weight,
            };
            (index.to_string(), terms)
        });
        Terms {
            jobs: jobs.collect(),
            queues: QueueTree::new(self.queues.iter().copied()),
            ..Terms::default()
        }
    }
}

impl Run<'_> {
    fn after(&mut self, delay: Duration, event: Event) {
        self.events.push(Reverse((self.now + delay, event)));
    }

    fn about(&mut self, mean: Duration) -> Duration {
        mean.mul_f64(self.dice.random_range(0.5..1.5))
    }

    fn tick(&mut self) {
        let (model, now) = (self.model, self.now);
        self.queue.on_tick(now, model.handlers, Duration::ZERO);
        if now.subsec_nanos() == 0 {
            if model.broker.contains(&now) {
                self.queue.on_terms(now, true, Some(model.terms()));
            }
            let identify = |job: usize| {
                let (user, job) = ("ann".into(), Some(job.to_string()));
                self.queue.identify(now, Caller { user, job })
            };
            self.callers = (0..model.jobs.len()).map(identify).collect();
        }
        self.after(TICK, Event::Tick);
    }

    fn call(&mut self, thread: usize) {
        self.threads[thread].first_try.get_or_insert(self.now);
        self.unread.push_back(thread);
    }

    fn finish(&mut self, index: usize) {
        let (thread, now) = (self.threads[index], self.now);
        self.working -= 1;
        let lock_wait = now - thread.taken_at - thread.cost;
        self.queue.on_done(now, Ticket(thread.ticket), lock_wait);
        let first_try = self.threads[index].first_try.take().unwrap_or(now);
        if self.model.measured.contains(&now) {
            let outcome = &mut self.outcomes[thread.job];
            outcome.served += thread.cost;
            outcome.latencies.push(now - first_try + ROUND_TRIP);
        }
        let pause = match self.model.jobs.get(thread.job) {
            Some(job) => self.about(job.pause),
            None => HEARTBEAT,
        };
        self.after(ROUND_TRIP + pause, Event::Call(index));
    }

    fn advance(&mut self) {
        self.read();
        while self.working + self.stalled.len() < self.model.handlers
            && let Some(Ticket(ticket)) = self.queue.poll(self.now)
        {
            let index = self.by_ticket.remove(&ticket).expect("an unknown ticket");
            let job = self.model.jobs.get(self.threads[index].job);
            let cost = self.about(job.map_or(HEARTBEAT_COST, |it| it.cost));
            let thread = &mut self.threads[index];
            (thread.ticket, thread.taken_at, thread.cost) = (ticket, self.now, cost);
            self.stalled.push_back(index);
            self.read();
        }
        while self.working < self.model.places
            && let Some(thread) = self.stalled.pop_front()
        {
            self.working += 1;
            self.after(self.threads[thread].cost, Event::Done(thread));
        }
    }

    fn read(&mut self) {
        while let Some(&thread) = self.unread.front() {
            let job = self.threads[thread].job;
            let (caller, lane) = match self.callers.get(job) {
                Some(&caller) => (caller, Lane::Job),
                None => (CallerId(0), Lane::Vital),
            };
            let is_sharing = self.queue.state() == ibis_scheduler::metadata::State::Sharing;
            let if_full = match self.model.backs_off && is_sharing {
                true => IfFull::BackOff,
                false => IfFull::Block,
            };
            match self.queue.on_call(self.now, caller, lane, if_full) {
                Some(Ticket(ticket)) => _ = self.by_ticket.insert(ticket, thread),
                None if if_full == IfFull::Block => return,
                None => {
                    self.outcomes[job].backoffs +=
                        u64::from(self.model.measured.contains(&self.now));
                    let pause = self.about(BACKOFF);
                    self.after(pause, Event::Call(thread));
                }
            }
            self.unread.pop_front();
        }
    }
}
