//! The events of a run of [`Readers`].

use std::{collections::BTreeMap, ops::Range, time::Duration};

use ibis_scheduler::{
    Action, Direction, Disk, PageCache, StreamId, TenantId, Transfer, Tuning, UNLIMITED,
    twins::{EXCHANGE_PAUSE, GRACE_BYTES, Node, SLOT, Server, Twins},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{Coordination, Readers, ReadersOutcome};
use crate::{DiskModel, device::Device};

const BLOCK_BYTES: u64 = 128 << 20;
/// The most that a reader takes at once, and how fast it gets through that.
const STEP_BYTES: u64 = 1 << 20;
const READER_BYTES_PER_S: f64 = (400 << 20) as f64;

enum Event {
    /// A reader is ready to ask for its next block.
    Ask(usize),
    Open(usize, usize),
    Resume(u64),
    Fetched(u64, u64),
    Done(usize, Transfer, u64),
    Deadline(usize),
    Tick,
    Exchange(usize),
}

/// One block on its way. The positions are in the order in which they move.
#[derive(Default)]
struct Stream {
    reader: usize,
    server: usize,
    id: Option<StreamId>,
    socket_bytes: u64,
    asked: u64,
    /// When all that was asked for will have been read.
    ready_at: Duration,
    fetched: u64,
    granted: u64,
    sent: u64,
    taken: u64,
    free_until: u64,
    is_busy: bool,
}

/// A block's number.
#[derive(Debug, Clone)]
struct File(u64);

impl PageCache for File {
    fn is_cached(&self, _: Range<u64>) -> bool {
        false
    }

    fn identity(&self) -> Option<(u64, u64)> {
        Some((0, self.0))
    }
}

struct Agent {
    scheduler: Disk<File>,
    tenant: TenantId,
    blocks: BTreeMap<StreamId, u64>,
    deadline: Option<Duration>,
}

pub(super) struct Run<'a> {
    model: &'a Readers,
    dice: Xoshiro256PlusPlus,
    now: Duration,
    events: BTreeMap<(Duration, u64), Event>,
    /// Numbers events and blocks.
    made: u64,
    devices: Vec<Device>,
    /// One for each server, or none.
    agents: Vec<Agent>,
    /// One for each reader, or none.
    twins: Vec<Twins>,
    /// Each node's wall clock at the start, and its notes.
    nodes: Vec<(Duration, String)>,
    streams: BTreeMap<u64, Stream>,
    /// A fixed rotation is given the pause that the automatic one makes for itself.
    filled_at: Duration,
    outcome: ReadersOutcome,
}

fn address(server: usize) -> Server {
    Server((server as u64) << 16)
}

impl<'a> Run<'a> {
    pub fn new(model: &'a Readers, coordination: Coordination) -> Self {
        let mut dice = Xoshiro256PlusPlus::seed_from_u64(model.seed);
        let (readers, servers) = (model.nodes * model.per_node, model.disks.len());
        let start = Duration::from_millis(dice.random_range(1 << 40..1 << 41));
        let clock = |_| start + Duration::from_micros(dice.random_range(0..10_000));
        let clocks = Vec::from_iter((0..model.nodes).map(clock));
        let twins = |fixed| {
            let of = |reader| Twins::new(Node::Host((reader / model.per_node) as u64), fixed);
            Vec::from_iter((0..readers).map(of))
        };
        let agent = |policy, disk: &DiskModel| {
            let mut tuning = Tuning::default();
            (tuning.policy, tuning.rotational) = (policy, disk.channels == 1);
            let mut scheduler = Disk::new(Duration::ZERO, tuning);
            Agent {
                tenant: scheduler.add_tenant(1),
                scheduler,
                blocks: BTreeMap::new(),
                deadline: None,
            }
        };
        let (agents, twins) = match coordination {
            Coordination::Stock => (Vec::new(), Vec::new()),
            Coordination::Agents(policy) => (
                model.disks.iter().map(|it| agent(policy, it)).collect(),
                vec![],
            ),
            Coordination::Fixed(rotation) => (Vec::new(), twins(Some(rotation))),
            Coordination::Automatic => (Vec::new(), twins(None)),
        };
        let devices = (model.disks.iter()).map(|it| Device::new(it.clone(), dice.random()));
        let mut run = Self {
            model,
            devices: devices.collect(),
            dice,
            now: Duration::ZERO,
            events: BTreeMap::new(),
            made: 0,
            agents,
            twins,
            nodes: Vec::from_iter(clocks.into_iter().map(|it| (it, String::new()))),
            streams: BTreeMap::new(),
            filled_at: SLOT * u32::from(matches!(coordination, Coordination::Fixed(_))),
            outcome: ReadersOutcome {
                bytes_per_s: vec![0.0; servers],
                chosen: Vec::new(),
                longest_wait: Duration::ZERO,
            },
        };
        run.after(Duration::ZERO, Event::Tick);
        for reader in 0..readers {
            let start = Duration::from_millis(run.dice.random_range(0..1000));
            run.after(start, Event::Ask(reader));
            if !run.twins.is_empty() {
                run.after(start, Event::Exchange(reader));
            }
        }
        run
    }

    pub fn finish(mut self) -> ReadersOutcome {
        let end = self.model.measured.end;
        while let Some(((now, _), event)) = self.events.pop_first().filter(|it| it.0.0 < end) {
            self.now = now;
            let server = self.server_of(&event).filter(|_| !self.agents.is_empty());
            self.handle(event);
            server.into_iter().for_each(|it| self.obey(it));
        }
        let firsts = self.twins.iter().step_by(self.model.per_node);
        self.outcome.chosen = firsts.map(Twins::chosen).collect();
        self.outcome
    }

    fn after(&mut self, delay: Duration, event: Event) {
        self.made += 1;
        self.events.insert((self.now + delay, self.made), event);
    }

    fn clock(&self, reader: usize) -> Duration {
        self.nodes[reader / self.model.per_node].0 + self.now
    }

    fn delay(&mut self, reader: usize, server: usize) -> Duration {
        let clock = self.clock(reader);
        let twins = self.twins.get_mut(reader);
        let delay = twins.map_or(Duration::ZERO, |it| it.delay(clock, address(server)));
        self.outcome.longest_wait = self.outcome.longest_wait.max(delay);
        delay
    }

    fn server_of(&self, event: &Event) -> Option<usize> {
        match event {
            Event::Open(_, server) | Event::Done(server, ..) => Some(*server),
            Event::Resume(block) | Event::Fetched(block, _) => {
                Some(self.streams.get(block)?.server)
            }
            _ => None,
        }
    }

    fn handle(&mut self, event: Event) {
        let now = self.now;
        match event {
            Event::Ask(reader) => {
                let server = match self.model.one_per_server {
                    true => reader % self.devices.len(),
                    false => self.dice.random_range(0..self.devices.len() as u32) as usize,
                };
                let delay = self.delay(reader, server);
                self.after(delay, Event::Open(reader, server));
            }
            Event::Open(reader, server) => self.open(reader, server),
            Event::Resume(block) => self.change(block, |it| it.is_busy = false),
            Event::Fetched(block, to) => self.change(block, |it| it.fetched = it.fetched.max(to)),
            Event::Done(server, transfer, bytes) => {
                self.agents[server].scheduler.on_done(now, transfer, bytes);
            }
            Event::Deadline(server) => self.obey(server),
            Event::Tick => {
                for (agent, device) in self.agents.iter_mut().zip(&self.devices) {
                    let busy = f64::from(u8::from(device.idle_at() > now));
                    agent.scheduler.on_utilization(now, busy);
                    agent.scheduler.on_tick(now);
                }
                (0..self.agents.len()).for_each(|server| self.obey(server));
                self.after(Disk::<File>::TICK, Event::Tick);
            }
            Event::Exchange(reader) => {
                let clock = self.clock(reader);
                let notes = &mut self.nodes[reader / self.model.per_node].1;
                if let Some(new) = self.twins[reader].exchange(clock, notes) {
                    *notes = new;
                }
                self.after(EXCHANGE_PAUSE, Event::Exchange(reader));
            }
        }
    }

    fn open(&mut self, reader: usize, server: usize) {
        self.made += 1;
        let block = self.made;
        // A task's first block is shorter, so that the readers do not all end theirs together.
        let start = match self.now < Duration::from_secs(1) {
            true => self.dice.random_range(0..BLOCK_BYTES / STEP_BYTES) * STEP_BYTES,
            false => 0,
        };
        let bound = (self.twins.get(reader)).and_then(|it| it.receive_bytes(self.clock(reader)));
        let most_bytes = bound.map_or(u64::MAX, |it| it + self.model.send_bytes);
        let mut stream = Stream {
            reader,
            server,
            socket_bytes: self.model.socket_bytes.min(most_bytes),
            granted: UNLIMITED,
            free_until: start + GRACE_BYTES,
            ..Stream::default()
        };
        [stream.asked, stream.fetched, stream.sent, stream.taken] = [start; 4];
        if let Some(agent) = self.agents.get_mut(server) {
            let file = File(block);
            let (tenant, range) = (agent.tenant, start..BLOCK_BYTES);
            let id = (agent.scheduler).open(self.now, tenant, Direction::Read, range, file);
            agent.blocks.insert(id, block);
            (stream.id, stream.granted) = (Some(id), start);
        }
        self.streams.insert(block, stream);
        self.change(block, |_| {});
    }

    /// Changes a stream, if it is still open, and lets its reader and its DataNode go on.
    fn change(&mut self, block: u64, change: impl FnOnce(&mut Stream)) {
        let Some(mut stream) = self.streams.remove(&block) else {
            return;
        };
        change(&mut stream);
        self.send(block, &mut stream);
        if stream.is_busy || stream.taken < BLOCK_BYTES {
            self.take(block, &mut stream);
            self.streams.insert(block, stream);
            return;
        }
        if let (Some(id), Some(agent)) = (stream.id, self.agents.get_mut(stream.server)) {
            agent.blocks.remove(&id);
            agent.scheduler.close(self.now, id);
        }
        self.after(Duration::ZERO, Event::Ask(stream.reader));
    }

    fn send(&mut self, block: u64, stream: &mut Stream) {
        let sent = (stream.fetched.min(stream.granted)).min(stream.taken + stream.socket_bytes);
        if let Some(id) = stream.id.filter(|_| sent > stream.sent) {
            let scheduler = &mut self.agents[stream.server].scheduler;
            scheduler.on_progress(self.now, id, sent..sent + 1);
        }
        stream.sent = stream.sent.max(sent);
        // The next piece is read as soon as the last is begun.
        let piece = self.model.read_ahead_bytes;
        let wanted = stream.asked < stream.sent + piece && stream.asked < BLOCK_BYTES;
        if stream.granted == UNLIMITED && wanted {
            self.fetch(
                block,
                stream,
                stream.asked..BLOCK_BYTES.min(stream.asked + piece),
            );
        }
    }

    /// Reads the part of `range` that has not been asked for yet, and returns its size.
    fn fetch(&mut self, block: u64, stream: &mut Stream, range: Range<u64>) -> u64 {
        let (from, to) = (range.start.max(stream.asked), range.end);
        if from < to {
            let served = self.devices[stream.server].submit(self.now, block, from..to);
            (stream.asked, stream.ready_at) = (to, stream.ready_at.max(served.end));
            self.after(stream.ready_at - self.now, Event::Fetched(block, to));
        }
        to.saturating_sub(from)
    }

    fn take(&mut self, block: u64, stream: &mut Stream) {
        if stream.is_busy || stream.taken == stream.sent {
            return;
        }
        stream.is_busy = true;
        let delay = self.delay(stream.reader, stream.server);
        let delay = delay.max(self.filled_at.saturating_sub(self.now));
        let mut bytes = STEP_BYTES.min(stream.sent - stream.taken);
        if !delay.is_zero() && stream.taken >= stream.free_until {
            stream.free_until = stream.taken + GRACE_BYTES;
            return self.after(delay, Event::Resume(block));
        } else if !delay.is_zero() {
            bytes = bytes.min(stream.free_until - stream.taken);
        }
        stream.taken += bytes;
        let clock = self.clock(stream.reader);
        if let Some(twins) = self.twins.get_mut(stream.reader) {
            twins.on_bytes(clock, address(stream.server), bytes);
        }
        let measured = &self.model.measured;
        if measured.contains(&self.now) {
            let seconds = (measured.end - measured.start).as_secs_f64();
            self.outcome.bytes_per_s[stream.server] += bytes as f64 / seconds;
        }
        let work = Duration::from_secs_f64(bytes as f64 / READER_BYTES_PER_S);
        self.after(work, Event::Resume(block));
    }

    fn obey(&mut self, server: usize) {
        while let Some(action) = self.agents[server].scheduler.poll(self.now) {
            match action {
                Action::Grant(id, until) => {
                    if let Some(&block) = self.agents[server].blocks.get(&id) {
                        self.change(block, |it| it.granted = until);
                    }
                }
                Action::Transfer(transfer, file) => {
                    let (mut bytes, mut wait) = (0, Duration::ZERO);
                    if let Some(mut stream) = self.streams.remove(&file.0) {
                        bytes = self.fetch(file.0, &mut stream, transfer.range.clone());
                        wait = stream.ready_at.saturating_sub(self.now);
                        self.streams.insert(file.0, stream);
                    }
                    self.after(wait, Event::Done(server, transfer, bytes));
                }
                Action::Release(_) => {}
                unknown => unreachable!("the scheduler asks for {unknown:?}"),
            }
        }
        let agent = &mut self.agents[server];
        let deadline = agent.scheduler.deadline();
        let old = std::mem::replace(&mut agent.deadline, deadline);
        if let Some(new) = deadline.filter(|_| deadline != old) {
            self.after(new.saturating_sub(self.now), Event::Deadline(server));
        }
    }
}
