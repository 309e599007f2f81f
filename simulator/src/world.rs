//! The event loop: modelled clients on one side of the agent, the device on the other.

mod agent;
mod clients;
mod faults;

use std::{collections::BTreeMap, ops::Range, time::Duration};

use ibis_scheduler::{Disk, PageCache, Transfer, cluster::Sample};

use self::{
    agent::{Agent, Message},
    clients::Client,
    faults::Health,
};
use crate::{Fault, Job, JobOutcome, Outcome, Scenario, device::Device};

/// Longer than the scheduler keeps anything once its streams have closed.
const REST: Duration = Duration::from_secs(120);
/// Bounds the wait for a capped job to repay what it moved while its agent was frozen.
const LONGEST_REST: Duration = Duration::from_secs(3 * 3600);

#[derive(Debug, Clone)]
pub(crate) struct File {
    job: usize,
    number: u64,
    cached: bool,
    /// The file on the device, which several clients may share.
    inode: u64,
}

impl PageCache for File {
    fn is_cached(&self, _: Range<u64>) -> bool {
        self.cached
    }

    fn identity(&self) -> Option<(u64, u64)> {
        Some((0, self.inode))
    }
}

/// A client goes by its file's number.
enum Event {
    Open {
        job: usize,
    },
    Moved {
        file: u64,
        to: u64,
    },
    /// With the bytes that the agent would find it to have moved.
    Done(Transfer, u64),
    Call(u64),
    CallEnded(u64),
    Deadline,
    Tick,
    Flush,
    Fault(Fault),
    GiveUp,
    AgentBack,
}

/// A writer's file, as the kernel sees it.
#[derive(Default)]
struct Pages {
    written: u64,
    /// Everything before this offset has been sent to the device.
    sent: u64,
    /// When what the flusher sent will have arrived.
    flushed_at: Duration,
}

pub(crate) struct World<'a> {
    scenario: &'a Scenario,
    now: Duration,
    events: BTreeMap<(Duration, u64), Event>,
    events_made: u64,
    device: Device,
    pub agent: Agent,
    health: Health,
    /// For each job, the bytes moved since the start.
    pub moved: Vec<u64>,
    /// Those of them that an agent has heard of.
    pub reported: Vec<u64>,
    waited: Vec<Duration>,
    paused_until: Vec<Duration>,
    clients: BTreeMap<u64, Client>,
    pages: BTreeMap<u64, Pages>,
    stalled_since: Vec<Option<Duration>>,
    depths: Vec<u32>,
    busy_in_tick: Duration,
    rests_until: Duration,
    outcome: Outcome,
}

impl<'a> World<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let jobs = scenario.jobs.len();
        let mut world = Self {
            scenario,
            now: Duration::ZERO,
            events: BTreeMap::new(),
            events_made: 0,
            device: Device::new(scenario.disk.clone(), scenario.seed),
            agent: Agent::new(scenario, Duration::ZERO),
            health: Health::default(),
            moved: vec![0; jobs],
            reported: vec![0; jobs],
            waited: vec![Duration::ZERO; jobs],
            paused_until: vec![Duration::ZERO; jobs],
            clients: BTreeMap::new(),
            pages: BTreeMap::new(),
            stalled_since: vec![None; jobs],
            depths: Vec::new(),
            busy_in_tick: Duration::ZERO,
            rests_until: scenario.measured.end + REST,
            outcome: Outcome {
                jobs: vec![JobOutcome::default(); jobs],
                ..Outcome::default()
            },
        };
        world.at(Duration::ZERO, Event::Tick);
        world.at(Duration::ZERO, Event::Flush);
        for (job, spec) in scenario.jobs.iter().enumerate() {
            (0..spec.streams).for_each(|_| world.at(spec.lifetime.start, Event::Open { job }));
        }
        for fault in &scenario.faults {
            world.at(fault.during.start, Event::Fault(fault.clone()));
        }
        world
    }

    /// The time as the agent sees it.
    pub fn clock(&self) -> Duration {
        self.now + self.health.ahead
    }

    /// How often a new agent has taken a dead one's place.
    pub fn restarts(&self) -> u32 {
        self.health.restarts
    }

    /// A job's running counts, as the agent has them.
    pub fn sample(&self, job: usize) -> Sample {
        let (scheduler, tenant) = (&self.agent.scheduler, self.agent.tenants[job]);
        Sample {
            bytes: self.reported[job],
            cost_bytes: scheduler.cost_served(tenant),
            limited_bytes: self.reported[job],
            waited: self.waited[job],
            active: scheduler.is_active(tenant),
            contended: scheduler.is_contended(),
        }
    }

    /// The scheduler may have been changed since the last call.
    pub fn run_until(&mut self, end: Duration) {
        self.obey();
        while let Some(next) = self.events.first_entry().filter(|it| it.key().0 <= end) {
            let ((time, _), event) = next.remove_entry();
            self.pass_time(time);
            match self.pause_of(&event).filter(|&until| until > time) {
                Some(until) => self.at(until, event),
                None => self.handle(event),
            }
            self.obey();
        }
        if !self.events.is_empty() {
            self.pass_time(end);
        }
    }

    /// Until when the job whose doing this is stands still.
    fn pause_of(&self, event: &Event) -> Option<Duration> {
        let job = match event {
            Event::Open { job } => *job,
            Event::Moved { file, .. } | Event::Call(file) | Event::CallEnded(file) => {
                self.clients.get(file)?.job
            }
            _ => return None,
        };
        Some(self.paused_until[job])
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Open { job } => self.open(job),
            Event::Moved { file, to } => self.on_moved(file, to),
            Event::Done(transfer, bytes) => self.tell(Message::Done(transfer, bytes)),
            Event::Call(file) => self.ask_for_call(file),
            Event::CallEnded(file) => self.on_call_ended(file),
            Event::Deadline => {}
            Event::Tick => self.tick(),
            Event::Flush => self.flush(),
            Event::Fault(fault) => self.strike(&fault),
            Event::GiveUp => self.give_up(),
            Event::AgentBack => self.bring_agent_back(),
        }
    }

    /// Runs to the end, and then lets the disk come to rest.
    pub fn run(mut self) -> Outcome {
        self.run_until(Duration::MAX);
        self.add_up_service();
        self.outcome.leaked = self.agent.count_leaks();
        self.depths.sort();
        self.outcome.depth = self.depths.get(self.depths.len() / 2).copied().unwrap_or(0);
        self.outcome
    }

    /// At the end of each run of the agent.
    fn add_up_service(&mut self) {
        for (outcome, &tenant) in self.outcome.jobs.iter_mut().zip(&self.agent.tenants) {
            outcome.cost_served += self.agent.scheduler.cost_served(tenant);
        }
    }

    fn at(&mut self, time: Duration, event: Event) {
        self.events_made += 1;
        self.events.insert((time, self.events_made), event);
    }

    fn job(&self, job: usize) -> &'a Job {
        &self.scenario.jobs[job]
    }

    fn is_over(&self, job: usize) -> bool {
        self.now >= self.job(job).lifetime.end.min(self.scenario.measured.end)
    }

    fn pass_time(&mut self, time: Duration) {
        let mut waiting = vec![false; self.scenario.jobs.len()];
        for client in self.clients.values() {
            waiting[client.job] |= !client.moving && self.paused_until[client.job] <= self.now;
        }
        self.busy_in_tick += self.device.idle_at().clamp(self.now, time) - self.now;
        if waiting.contains(&true) {
            self.outcome.idle_with_work += time.saturating_sub(self.device.idle_at().max(self.now));
        }
        for (job, outcome) in self.outcome.jobs.iter_mut().enumerate() {
            self.waited[job] += (time - self.now) * u32::from(waiting[job]);
            let since = &mut self.stalled_since[job];
            *since = waiting[job].then(|| since.unwrap_or(self.now));
            outcome.longest_stall = outcome.longest_stall.max(time - since.unwrap_or(time));
            if self.scenario.measured.contains(&self.now) {
                let backlog_bytes = self.agent.scheduler.backlog_bytes(self.agent.tenants[job]);
                outcome.peak_backlog_bytes = outcome.peak_backlog_bytes.max(backlog_bytes);
            }
        }
        self.now = time;
    }

    fn tick(&mut self) {
        let busy = std::mem::take(&mut self.busy_in_tick).div_duration_f64(Disk::<File>::TICK);
        if self.is_serving() {
            let now = self.clock();
            let due = (self.scenario.retunings.iter()).rfind(|(at, _)| *at <= self.now);
            if let Some((_, tuning)) = due {
                self.agent.scheduler.retune(now, tuning.clone());
            }
            self.agent.scheduler.on_utilization(now, busy);
            self.agent.scheduler.on_tick(now);
        }
        let killed = self
            .clients
            .iter()
            .filter(|(_, client)| self.is_over(client.job));
        for file in killed.map(|(&file, _)| file).collect::<Vec<_>>() {
            self.close(file);
        }
        if self.now < self.scenario.measured.end {
            self.depths.push(self.agent.scheduler.depth());
            self.outcome.seek = self.agent.scheduler.seek();
        }
        let may_wait = self.now < self.scenario.measured.end + LONGEST_REST;
        if may_wait && self.agent.scheduler.deadline().is_some() {
            self.rests_until = self.rests_until.max(self.now + REST);
        }
        if self.now < self.rests_until {
            self.at(self.now + Disk::<File>::TICK, Event::Tick);
        }
    }

    fn flush(&mut self) {
        let running = self.now < self.scenario.measured.end;
        let Some(period) = self.scenario.flusher.filter(|_| running) else {
            return;
        };
        for (&file, pages) in self.pages.iter_mut().filter(|(_, it)| it.sent < it.written) {
            let dirty = std::mem::replace(&mut pages.sent, pages.written)..pages.written;
            pages.flushed_at = self.device.submit(self.now, file, dirty).end;
        }
        self.at(self.now + period, Event::Flush);
    }

    /// Sends a request to the device, and returns when it will be done.
    fn submit(&mut self, job: usize, file: u64, range: Range<u64>) -> Duration {
        self.stalled_since[job] = None;
        let served = self.device.submit(self.now, file, range);
        if self.scenario.measured.contains(&self.now) {
            self.outcome.jobs[job].device_time += served.end - served.start;
        }
        served.end
    }
}
