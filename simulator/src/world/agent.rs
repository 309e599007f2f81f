//! The modelled agent: the shipped scheduler, and what passes between it and the clients.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use ibis_scheduler::{Action, Call, Disk, StreamId, TenantId, Transfer};

use super::{Event, File, World};
use crate::Scenario;

/// What reaches the agent. A stream goes by its file's number.
pub(super) enum Message {
    Open {
        file: File,
        position: u64,
        is_log: bool,
    },
    Progress {
        file: u64,
        moved: Range<u64>,
    },
    Call(u64),
    CallEnded(u64),
    Close(u64),
    /// With the bytes that the agent would find it to have moved.
    Done(Transfer, u64),
}

/// One run of the agent.
pub(crate) struct Agent {
    pub scheduler: Disk<File>,
    pub tenants: Vec<TenantId>,
    /// By file, with its job.
    streams: BTreeMap<u64, (StreamId, usize)>,
    files: BTreeMap<StreamId, u64>,
    files_held: usize,
    pub(super) deadline: Option<Duration>,
}

impl Agent {
    pub(super) fn new(scenario: &Scenario, now: Duration) -> Self {
        let mut scheduler = Disk::new(now, scenario.tuning.clone());
        let jobs = &scenario.jobs;
        let tenants = Vec::from_iter(jobs.iter().map(|job| scheduler.add_tenant(job.weight)));
        for (job, &tenant) in jobs.iter().zip(&tenants) {
            scheduler.set_terms(now, tenant, job.terms);
        }
        Self {
            scheduler,
            tenants,
            streams: BTreeMap::new(),
            files: BTreeMap::new(),
            files_held: 0,
            deadline: None,
        }
    }

    /// The files, tenants and slots that it cannot let go of.
    pub(super) fn count_leaks(mut self) -> usize {
        let slots = usize::from(!self.scheduler.is_at_rest());
        let kept = self.tenants.iter().filter(|&&tenant| {
            self.scheduler.backlog_bytes(tenant) > 0 || !self.scheduler.remove_tenant(tenant)
        });
        self.files_held + slots + kept.count()
    }
}

impl World<'_> {
    /// Has the scheduler hear a message. [`obey`](Self::obey) acts on what it decides.
    pub(super) fn deliver(&mut self, message: Message) {
        let now = self.clock();
        match message {
            Message::Open {
                file,
                position,
                is_log,
            } => self.on_open(file, position, is_log),
            Message::Progress { file, moved } => {
                if let Some(&(stream, job)) = self.agent.streams.get(&file) {
                    self.reported[job] += moved.end - moved.start;
                    let call = moved.end..moved.end + 1;
                    self.agent.scheduler.on_progress(now, stream, call);
                }
            }
            Message::Call(file) => self.on_call(file),
            Message::CallEnded(file) => {
                if let Some(&(stream, job)) = self.agent.streams.get(&file) {
                    let bytes = self.call_bytes(job);
                    self.reported[job] += bytes;
                    self.agent.scheduler.end_call(now, stream, bytes);
                }
            }
            Message::Close(file) => {
                if let Some((stream, _)) = self.agent.streams.remove(&file) {
                    self.agent.files.remove(&stream);
                    self.agent.scheduler.close(now, stream);
                }
            }
            Message::Done(transfer, bytes) => self.agent.scheduler.on_done(now, transfer, bytes),
        }
    }

    fn on_open(&mut self, file: File, position: u64, is_log: bool) {
        let (now, job, number) = (self.clock(), file.job, file.number);
        let (spec, agent) = (self.job(job), &mut self.agent);
        let range = match spec.random_call_bytes {
            Some(_) => 0..0,
            None => position..spec.file_bytes,
        };
        let tenant = agent.tenants[job];
        let stream = (agent.scheduler).open(now, tenant, spec.direction, range, file);
        agent.files_held += 1;
        agent.streams.insert(number, (stream, job));
        agent.files.insert(stream, number);
        if is_log {
            agent.scheduler.mark_log(now, stream);
        }
    }

    fn on_call(&mut self, file: u64) {
        let Some(&(stream, job)) = self.agent.streams.get(&file) else {
            return;
        };
        let (now, bytes) = (self.clock(), self.call_bytes(job));
        let process = self.clients.get(&file).and_then(|it| it.process.as_ref());
        let scheduler = &mut self.agent.scheduler;
        scheduler.on_scattered(now, stream, bytes, 1, 0..0);
        if scheduler.is_paced(self.agent.tenants[job]) {
            if let Some(process) = process {
                scheduler.aim_call(stream, process.call().start);
            }
            let call = match process.is_some_and(|it| it.continues()) {
                true => Call::Sequential(bytes),
                false => Call::Seek(bytes),
            };
            scheduler.request_call(now, stream, call);
        } else {
            self.make_call(file);
        }
    }

    pub(super) fn obey(&mut self) {
        if !self.is_serving() {
            return;
        }
        let now = self.clock();
        while let Some(action) = self.agent.scheduler.poll(now) {
            match action {
                Action::Grant(stream, until) => {
                    if let Some(&file) = self.agent.files.get(&stream) {
                        self.on_grant(file, until);
                    }
                }
                Action::Transfer(transfer, file) => self.transfer(transfer, &file),
                Action::Lease(stream) => {
                    if let Some(&file) = self.agent.files.get(&stream) {
                        self.make_call(file);
                    }
                }
                Action::Release(file) => {
                    self.agent.files_held -= 1;
                    self.pages.remove(&file.number);
                }
                unknown => unreachable!("the scheduler asks for {unknown:?}"),
            }
        }
        let deadline = self.agent.scheduler.deadline();
        if let Some(new) = deadline.filter(|_| deadline != self.agent.deadline) {
            self.at(self.now + new.saturating_sub(now), Event::Deadline);
        }
        self.agent.deadline = deadline;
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
}
