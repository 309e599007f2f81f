//! The modelled clients. Like the real ones, they go on when the agent is not there.

use std::time::Duration;

use ibis_scheduler::{Direction, UNLIMITED};

use super::{Event, File, World, agent::Message};
use crate::layout::Process;

/// What a client moves between two reports.
const STEP_BYTES: u64 = 512 << 10;
const LOG_BYTES_PER_S: u64 = 1 << 20;
/// The least time between two random calls.
const THINK: Duration = Duration::from_micros(50);

pub(super) struct Client {
    pub job: usize,
    position: u64,
    granted: u64,
    pub moving: bool,
    /// Whether the present agent has its stream.
    pub connected: bool,
    is_log: bool,
    call_began: Duration,
    pub process: Option<Process>,
}

impl World<'_> {
    pub(super) fn call_bytes(&self, job: usize) -> u64 {
        self.job(job).random_call_bytes.unwrap_or(0)
    }

    fn count(&mut self, job: usize, bytes: u64) {
        self.moved[job] += bytes;
        if self.scenario.measured.contains(&self.now) {
            self.outcome.jobs[job].bytes += bytes;
        }
    }

    fn is_unscheduled(&self, file: u64) -> bool {
        self.health.is_given_up() || self.clients.get(&file).is_some_and(|it| !it.connected)
    }

    pub(super) fn open(&mut self, job: usize) {
        if self.is_over(job) {
            return;
        }
        self.events_made += 1;
        let file = self.events_made;
        let logs = (self.clients.values()).filter(|it| it.job == job && it.is_log);
        let rank = self.clients.values().filter(|it| it.job == job).count();
        let mut process = Process::new(self.scenario, job, rank);
        let delay = process.as_mut().map(Process::think);
        let client = Client {
            process,
            is_log: logs.count() < self.job(job).logs,
            job,
            position: 0,
            granted: 0,
            moving: false,
            connected: false,
            call_began: self.now,
        };
        self.clients.insert(file, client);
        self.connect(file);
        match (self.job(job).random_call_bytes, delay) {
            (Some(_), Some(delay)) => self.at(self.now + delay, Event::Call(file)),
            (Some(_), None) => self.ask_for_call(file),
            (None, _) => self.step(file),
        }
    }

    pub(super) fn connect(&mut self, number: u64) {
        let accepted = self.health.accepts_streams(self.now);
        let Some(client) = self.clients.get_mut(&number).filter(|_| accepted) else {
            return;
        };
        (client.connected, client.granted) = (true, client.position);
        let message = Message::Open {
            file: File {
                job: client.job,
                number,
                inode: client.process.as_ref().map_or(number, |it| it.inode),
                cached: self.scenario.jobs[client.job].cached,
            },
            position: client.position,
            is_log: client.is_log,
        };
        self.tell(message);
    }

    pub(super) fn close(&mut self, file: u64) {
        let Some(Client { job, connected, .. }) = self.clients.remove(&file) else {
            return;
        };
        if connected {
            self.tell(Message::Close(file));
        } else {
            self.pages.remove(&file);
        }
        self.at(self.now + self.job(job).gap, Event::Open { job });
    }

    pub(super) fn ask_for_call(&mut self, file: u64) {
        let Some(client) = self.clients.get_mut(&file) else {
            return;
        };
        (client.moving, client.call_began) = (false, self.now);
        self.tell(Message::Call(file));
        if self.is_unscheduled(file) {
            self.make_call(file);
        }
    }

    /// A turn that comes after the client has stopped waiting for it is not used.
    pub(super) fn make_call(&mut self, file: u64) {
        let Some(client) = self.clients.get_mut(&file).filter(|it| !it.moving) else {
            return;
        };
        client.moving = true;
        let job = client.job;
        let place = client.process.as_ref().map(|it| (it.inode, it.call()));
        let (inode, range) = place.unwrap_or((file, 0..self.call_bytes(job)));
        let done = self.submit(job, inode, range);
        self.at(done, Event::CallEnded(file));
    }

    pub(super) fn on_call_ended(&mut self, file: u64) {
        let Some(client) = self.clients.get_mut(&file) else {
            return;
        };
        let think = THINK
            + client
                .process
                .as_mut()
                .map_or(Duration::ZERO, Process::move_on);
        let (job, took) = (client.job, self.now - client.call_began);
        self.count(job, self.call_bytes(job));
        if self.scenario.measured.contains(&self.now) {
            let longest = &mut self.outcome.jobs[job].longest_call;
            *longest = took.max(*longest);
        }
        self.tell(Message::CallEnded(file));
        self.at(self.now + self.job(job).gap + think, Event::Call(file));
    }

    pub(super) fn on_moved(&mut self, file: u64, to: u64) {
        let Some(client) = self.clients.get_mut(&file) else {
            return;
        };
        let (job, moved) = (client.job, client.position..to);
        (client.position, client.moving, client.call_began) = (to, false, self.now);
        self.count(job, to - moved.start);
        if self.job(job).direction == Direction::Write {
            self.pages.entry(file).or_default().written = to;
        }
        self.tell(Message::Progress { file, moved });
        if to < self.job(job).file_bytes {
            self.step(file);
        } else {
            self.close(file);
        }
    }

    pub(super) fn on_grant(&mut self, file: u64, until: u64) {
        if let Some(client) = self.clients.get_mut(&file) {
            client.granted = until;
        }
        self.step(file);
    }

    /// The clients have found that the agent is gone.
    pub(super) fn stop_waiting(&mut self) {
        for (file, job) in Vec::from_iter(self.clients.iter().map(|(&file, it)| (file, it.job))) {
            match self.job(job).random_call_bytes {
                Some(_) => self.make_call(file),
                None => self.step(file),
            }
        }
    }

    /// Lets a client take its next step, if it may.
    fn step(&mut self, file: u64) {
        let (unscheduled, streams) = (self.is_unscheduled(file), self.clients.len() as u64);
        let Some(client) = self.clients.get_mut(&file) else {
            return;
        };
        let (job, position) = (client.job, client.position);
        let (spec, disk) = (&self.scenario.jobs[job], &self.scenario.disk);
        let granted = match unscheduled {
            true => UNLIMITED,
            false => client.granted,
        };
        if client.moving || granted <= position || spec.random_call_bytes.is_some() {
            return;
        }
        client.moving = true;
        let to = granted.min(position + STEP_BYTES).min(spec.file_bytes);
        let mut bytes_per_s = spec.cpu_bytes_per_s;
        if client.is_log {
            bytes_per_s = LOG_BYTES_PER_S;
            let longest = &mut self.outcome.jobs[job].longest_log_wait;
            *longest = (self.now - client.call_began).max(*longest);
        }
        if unscheduled && spec.direction == Direction::Write {
            // Stands for the kernel, which holds writers to the disk's speed.
            bytes_per_s = bytes_per_s.min(disk.bytes_per_s * disk.channels as u64 / streams);
        }
        let cpu_seconds = (to - position) as f64 / bytes_per_s as f64;
        let mut done = self.now + Duration::from_secs_f64(cpu_seconds);
        if granted == UNLIMITED && spec.direction == Direction::Read && !spec.cached {
            done = done.max(self.submit(job, file, position..to));
        }
        self.at(done, Event::Moved { file, to });
    }
}
