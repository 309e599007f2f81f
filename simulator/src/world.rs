//! The event loop: modelled clients on one side of the scheduler, the device on the other.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use ibis_scheduler::{
    Action, Call, Direction, Disk, PageCache, StreamId, TenantId, Transfer, UNLIMITED,
    cluster::Sample,
};

use crate::{Job, JobOutcome, Outcome, Scenario, device::Device};

/// What a client moves between two reports.
const STEP_BYTES: u64 = 512 << 10;
const LOG_BYTES_PER_S: u64 = 1 << 20;
/// The least time between two random calls.
const THINK: Duration = Duration::from_micros(50);
/// Longer than the scheduler keeps anything once its streams have closed.
const REST: Duration = Duration::from_secs(120);

#[derive(Debug, Clone)]
pub(crate) struct File {
    job: usize,
    number: u64,
    cached: bool,
}

impl PageCache for File {
    fn is_cached(&self, _: Range<u64>) -> bool {
        self.cached
    }
}

enum Event {
    Open {
        job: usize,
    },
    Moved {
        stream: StreamId,
        to: u64,
    },
    /// With the bytes that the agent would find it to have moved.
    Done(Transfer, u64),
    Call(StreamId),
    CallEnded(StreamId),
    Deadline,
    Tick,
    Flush,
}

struct Client {
    job: usize,
    file: u64,
    position: u64,
    granted: u64,
    moving: bool,
    is_log: bool,
    call_began: Duration,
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
    pub scheduler: Disk<File>,
    pub tenants: Vec<TenantId>,
    /// For each job, the bytes moved and the time waited since the start.
    used: Vec<(u64, Duration)>,
    clients: BTreeMap<StreamId, Client>,
    pages: BTreeMap<u64, Pages>,
    stalled_since: Vec<Option<Duration>>,
    files_held: usize,
    depths: Vec<u32>,
    deadline: Option<Duration>,
    busy_in_tick: Duration,
    outcome: Outcome,
}

impl<'a> World<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let mut scheduler = Disk::new(Duration::ZERO, scenario.tuning.clone());
        let jobs = &scenario.jobs;
        let mut world = Self {
            scenario,
            used: vec![Default::default(); jobs.len()],
            now: Duration::ZERO,
            events: BTreeMap::new(),
            events_made: 0,
            device: Device::new(scenario.disk.clone(), scenario.seed),
            tenants: jobs
                .iter()
                .map(|job| scheduler.add_tenant(job.weight))
                .collect(),
            scheduler,
            clients: BTreeMap::new(),
            pages: BTreeMap::new(),
            stalled_since: vec![None; jobs.len()],
            files_held: 0,
            depths: Vec::new(),
            deadline: None,
            busy_in_tick: Duration::ZERO,
            outcome: Outcome {
                jobs: vec![JobOutcome::default(); jobs.len()],
                ..Outcome::default()
            },
        };
        world.start();
        world
    }

    fn start(&mut self) {
        self.at(Duration::ZERO, Event::Tick);
        self.at(Duration::ZERO, Event::Flush);
        for (job, spec) in self.scenario.jobs.iter().enumerate() {
            self.scheduler
                .set_terms(self.now, self.tenants[job], spec.terms);
            (0..spec.streams).for_each(|_| self.at(spec.lifetime.start, Event::Open { job }));
        }
    }

    /// What a job has done here since the start.
    pub fn sample(&self, job: usize) -> Sample {
        let ((bytes, waited), tenant) = (self.used[job], self.tenants[job]);
        Sample {
            bytes,
            cost_bytes: self.scheduler.cost_served(tenant),
            limited_bytes: bytes,
            waited,
            active: self.scheduler.is_active(tenant),
            contended: self.scheduler.is_contended(),
        }
    }

    /// The scheduler may have been changed since the last call.
    pub fn run_until(&mut self, end: Duration) {
        self.obey();
        while let Some(next) = self.events.first_entry().filter(|it| it.key().0 <= end) {
            let ((time, _), event) = next.remove_entry();
            self.pass_time(time);
            match event {
                Event::Open { job } => self.open(job),
                Event::Moved { stream, to } => self.on_moved(stream, to),
                Event::Done(transfer, bytes) => self.scheduler.on_done(self.now, transfer, bytes),
                Event::Call(stream) => self.ask_for_call(stream),
                Event::CallEnded(stream) => self.on_call_ended(stream),
                Event::Deadline => {}
                Event::Tick => self.tick(),
                Event::Flush => self.flush(),
            }
            self.obey();
        }
        if !self.events.is_empty() {
            self.pass_time(end);
        }
    }

    /// Runs to the end, and then lets the disk come to rest.
    pub fn run(mut self) -> Outcome {
        self.run_until(Duration::MAX);
        for (outcome, &tenant) in self.outcome.jobs.iter_mut().zip(&self.tenants) {
            outcome.cost_served = self.scheduler.cost_served(tenant);
        }
        let kept = self.tenants.iter().filter(|&&tenant| {
            self.scheduler.backlog_bytes(tenant) > 0 || !self.scheduler.remove_tenant(tenant)
        });
        self.outcome.leaked = self.files_held + kept.count();
        self.depths.sort();
        self.outcome.depth = self.depths.get(self.depths.len() / 2).copied().unwrap_or(0);
        self.outcome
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
        let mut waiting = vec![false; self.tenants.len()];
        self.clients
            .values()
            .for_each(|client| waiting[client.job] |= !client.moving);
        self.busy_in_tick += self.device.idle_at().clamp(self.now, time) - self.now;
        if waiting.contains(&true) {
            self.outcome.idle_with_work += time.saturating_sub(self.device.idle_at().max(self.now));
        }
        for (job, outcome) in self.outcome.jobs.iter_mut().enumerate() {
            self.used[job].1 += (time - self.now) * u32::from(waiting[job]);
            let since = &mut self.stalled_since[job];
            *since = waiting[job].then(|| since.unwrap_or(self.now));
            outcome.longest_stall = outcome.longest_stall.max(time - since.unwrap_or(time));
            if self.scenario.measured.contains(&self.now) {
                let backlog_bytes = self.scheduler.backlog_bytes(self.tenants[job]);
                outcome.peak_backlog_bytes = outcome.peak_backlog_bytes.max(backlog_bytes);
            }
        }
        self.now = time;
    }

    fn tick(&mut self) {
        let busy = std::mem::take(&mut self.busy_in_tick).div_duration_f64(Disk::<File>::TICK);
        self.scheduler.on_utilization(self.now, busy);
        self.scheduler.on_tick(self.now);
        let killed = self
            .clients
            .iter()
            .filter(|(_, client)| self.is_over(client.job));
        for stream in killed.map(|(&stream, _)| stream).collect::<Vec<_>>() {
            self.close(stream);
        }
        if self.now < self.scenario.measured.end {
            self.depths.push(self.scheduler.depth());
            self.outcome.seek = self.scheduler.seek();
        }
        if self.now < self.scenario.measured.end + REST {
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

    fn transfer(&mut self, transfer: Transfer, file: &File) {
        let (mut range, mut done) = (transfer.range.clone(), self.now);
        let bytes = range.end - range.start;
        if let Some(pages) = self.pages.get_mut(&file.number) {
            range.start = range.start.max(pages.sent);
            (pages.sent, done) = (pages.sent.max(range.end), done.max(pages.flushed_at));
        }
        if !range.is_empty() {
            done = self.submit(file.job, file.number, range);
        }
        let moved = if done > self.now { bytes } else { 0 };
        self.at(done, Event::Done(transfer, moved));
    }

    fn open(&mut self, job: usize) {
        if self.is_over(job) {
            return;
        }
        let spec = self.job(job);
        self.events_made += 1;
        self.files_held += 1;
        let file = File {
            job,
            number: self.events_made,
            cached: spec.cached,
        };
        let logs = self
            .clients
            .values()
            .filter(|it| it.job == job && it.is_log);
        let is_log = logs.count() < spec.logs;
        let client = Client {
            is_log,
            job,
            file: file.number,
            position: 0,
            granted: 0,
            moving: false,
            call_began: self.now,
        };
        let tenant = self.tenants[job];
        let range = 0..if spec.random_call_bytes.is_some() {
            0
        } else {
            spec.file_bytes
        };
        let stream = self
            .scheduler
            .open(self.now, tenant, spec.direction, range, file);
        self.clients.insert(stream, client);
        if is_log {
            self.scheduler.mark_log(self.now, stream);
        }
        if spec.random_call_bytes.is_some() {
            self.ask_for_call(stream);
        }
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

    fn ask_for_call(&mut self, stream: StreamId) {
        let Some(client) = self.clients.get_mut(&stream) else {
            return;
        };
        (client.moving, client.call_began) = (false, self.now);
        let job = client.job;
        let bytes = self.job(job).random_call_bytes.unwrap_or(0);
        self.scheduler
            .on_scattered(self.now, stream, bytes, 1, 0..0);
        if self.scheduler.is_paced(self.tenants[job]) {
            self.scheduler
                .request_call(self.now, stream, Call::Seek(bytes));
        } else {
            self.make_call(stream);
        }
    }

    fn make_call(&mut self, stream: StreamId) {
        let Some(client) = self.clients.get_mut(&stream) else {
            return;
        };
        client.moving = true;
        let (job, file) = (client.job, client.file);
        let done = self.submit(job, file, 0..self.job(job).random_call_bytes.unwrap_or(0));
        self.at(done, Event::CallEnded(stream));
    }

    fn on_call_ended(&mut self, stream: StreamId) {
        let Some(client) = self.clients.get(&stream) else {
            return;
        };
        let spec = self.job(client.job);
        let bytes = spec.random_call_bytes.unwrap_or(0);
        self.used[client.job].0 += bytes;
        if self.scenario.measured.contains(&self.now) {
            let outcome = &mut self.outcome.jobs[client.job];
            outcome.bytes += bytes;
            outcome.longest_call = outcome.longest_call.max(self.now - client.call_began);
        }
        self.scheduler.end_call(self.now, stream, bytes);
        self.at(self.now + spec.gap + THINK, Event::Call(stream));
    }

    fn close(&mut self, stream: StreamId) {
        if let Some(client) = self.clients.remove(&stream) {
            self.scheduler.close(self.now, stream);
            self.at(
                self.now + self.job(client.job).gap,
                Event::Open { job: client.job },
            );
        }
    }

    fn on_moved(&mut self, stream: StreamId, to: u64) {
        let Some(client) = self.clients.get_mut(&stream) else {
            return;
        };
        let job = client.job;
        self.used[job].0 += to - client.position;
        if self.scenario.measured.contains(&self.now) {
            self.outcome.jobs[job].bytes += to - client.position;
        }
        (client.position, client.moving, client.call_began) = (to, false, self.now);
        if self.scenario.jobs[job].direction == Direction::Write {
            self.pages.entry(client.file).or_default().written = to;
        }
        self.scheduler.on_progress(self.now, stream, to..to + 1);
        if to < self.job(job).file_bytes {
            self.step(stream);
        } else {
            self.close(stream);
        }
    }

    /// Lets a client take its next step, if it may.
    fn step(&mut self, stream: StreamId) {
        let Some(client) = self.clients.get_mut(&stream) else {
            return;
        };
        let job = &self.scenario.jobs[client.job];
        if client.moving || client.granted <= client.position || job.random_call_bytes.is_some() {
            return;
        }
        client.moving = true;
        let to = client
            .granted
            .min(client.position + STEP_BYTES)
            .min(job.file_bytes);
        let mut bytes_per_s = job.cpu_bytes_per_s;
        if client.is_log {
            bytes_per_s = LOG_BYTES_PER_S;
            let longest = &mut self.outcome.jobs[client.job].longest_log_wait;
            *longest = (self.now - client.call_began).max(*longest);
        }
        let cpu_seconds = (to - client.position) as f64 / bytes_per_s as f64;
        let mut done = self.now + Duration::from_secs_f64(cpu_seconds);
        if client.granted == UNLIMITED && job.direction == Direction::Read && !job.cached {
            let Client {
                job,
                file,
                position,
                ..
            } = *client;
            done = done.max(self.submit(job, file, position..to));
        }
        self.at(done, Event::Moved { stream, to });
    }

    fn obey(&mut self) {
        while let Some(action) = self.scheduler.poll(self.now) {
            match action {
                Action::Grant(stream, until) => {
                    if let Some(client) = self.clients.get_mut(&stream) {
                        client.granted = until;
                    }
                    self.step(stream);
                }
                Action::Transfer(transfer, file) => self.transfer(transfer, &file),
                Action::Lease(stream) => self.make_call(stream),
                Action::Release(file) => {
                    self.files_held -= 1;
                    self.pages.remove(&file.number);
                }
                unknown => unreachable!("the scheduler asks for {unknown:?}"),
            }
        }
        let deadline = self.scheduler.deadline();
        if let Some(new) = deadline.filter(|_| deadline != self.deadline) {
            self.at(new.max(self.now), Event::Deadline);
        }
        self.deadline = deadline;
    }
}
