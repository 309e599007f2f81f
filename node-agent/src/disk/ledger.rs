//! One disk's books: the scheduler, with names for its tenants and clients for its streams.

mod health;
mod heat;
mod observer;
mod rounds;

use std::{collections::BTreeMap, io, sync::Arc, time::Duration};

use ibis_protocol::{
    Direction, Kind, Tenant,
    socket::{Call, MAX_CALL_BYTES, Open, Pacing, Reply, Request, Scattered},
    status::DiskStatus,
};
use ibis_scheduler::{
    self as scheduler, Action, Disk, Occupancy, StreamId, TenantId, Transfer, Tuning, Vitals,
    migration::{BlockKey, Heat},
};

use self::observer::Observer;
use super::traffic::Traffic;
use crate::{
    accounts::{self, Account},
    devices::Device,
    page_cache::CachedFile,
    peer::Peer,
    policies::Policies,
    threads::Spent,
};

const MAX_LOGGED_ERRORS: u64 = 1000;
const MAX_TENANTS: usize = 20_000;
/// A tenant that is held could otherwise leave any number behind, by opening and closing streams.
const MAX_REQUESTS: u32 = 1 << 16;
/// The largest offset that a file can have.
const MAX_OFFSET: u64 = i64::MAX as u64;
/// Linux moves no more in one call.
const MAX_SYSCALL_BYTES: u64 = 1 << 31;

/// A stream whose claims have been checked.
#[derive(Clone)]
pub struct NewStream {
    pub open: Open,
    pub file: CachedFile,
    pub peer: Arc<Peer>,
    /// Whether what it is to read seems to be in memory.
    pub cached: bool,
    /// The HDFS block that it is to read from the disk.
    pub block: Option<BlockKey>,
}

struct OpenStream {
    peer: Arc<Peer>,
    tenant: TenantId,
    /// The one that it keeps in use, as a directory does not.
    filesystem: Option<u64>,
    kind: Kind,
    direction: Direction,
    cached: bool,
    block: Option<BlockKey>,
    position: u64,
    wanted: u64,
    /// Scattered writes, which use up its grant.
    dirtied_bytes: u64,
    granted: u64,
    /// The number of the call that it last asked a turn for.
    call: u32,
    wants_turn: bool,
    waiting_since: Option<Duration>,
    /// Its read windows that are at the device.
    fetches: u32,
    unsynced_bytes: u64,
}

impl OpenStream {
    /// Counts the time waited since the last call.
    fn review_wait(&mut self, now: Duration, account: &mut Account) {
        if let Some(waited) = self.waiting_since.map(|since| now.saturating_sub(since)) {
            account.waited += waited;
            // Without IBIS it would be waiting for the same read.
            match self.fetches {
                0 => account.activity.on_held(waited),
                _ => account.activity.on_device_wait(waited),
            }
        }
        self.waiting_since = (self.wanted.saturating_add(self.dirtied_bytes) > self.granted
            || self.wants_turn)
            .then_some(now);
    }
}

pub struct Ledger {
    scheduler: Disk<CachedFile>,
    /// What the scheduler has while the disk is well.
    tuning: Tuning,
    vitals: Vitals,
    /// As of the last tick.
    hung: bool,
    occupancy: Occupancy,
    ids: BTreeMap<Tenant, TenantId>,
    accounts: BTreeMap<TenantId, Account>,
    streams: BTreeMap<StreamId, OpenStream>,
    traffic: Traffic,
    observer: Observer,
    heat: Heat,
    /// The weight of the lightest job lately, from which upkeep's follows.
    lightest: Option<f64>,
    errors: u64,
}

/// A disk's figures at one moment.
pub struct DiskSnapshot {
    pub status: DiskStatus,
    pub accounts: Vec<Account>,
}

impl Ledger {
    pub fn new(tuning: Tuning) -> Self {
        Self {
            scheduler: Disk::new(Duration::ZERO, tuning.clone()),
            tuning,
            vitals: Vitals::default(),
            hung: false,
            occupancy: Occupancy::default(),
            ids: BTreeMap::new(),
            accounts: BTreeMap::new(),
            streams: BTreeMap::new(),
            traffic: Traffic::new(),
            observer: Observer::default(),
            // The first round brings the setting.
            heat: Heat::new(Duration::from_secs(60)),
            lightest: None,
            errors: 0,
        }
    }

    pub fn open(
        &mut self,
        now: Duration,
        new: NewStream,
        policies: &Policies,
    ) -> Result<StreamId, String> {
        let NewStream {
            mut open,
            file,
            peer,
            cached,
            block,
        } = new;
        // Going unscheduled would reward whoever invented all those names.
        if self.ids.len() >= MAX_TENANTS && !self.ids.contains_key(&open.tenant) {
            (open.tenant, open.policy) = (String::new().into(), Default::default());
        }
        let tenant = self.tenant(&open.tenant, policies);
        if self.scheduler.requests(tenant) >= MAX_REQUESTS {
            return Err(format!("its tenant has {MAX_REQUESTS} requests waiting"));
        }
        let filesystem = (!file.is_directory()).then(|| file.device());
        if let Some(filesystem) = filesystem {
            self.occupancy.on_open(filesystem);
        }
        if let Some(account) = self.accounts.get_mut(&tenant) {
            account.join(open.policy);
            account.grant = policies.grant(&account.tenant, account.asked);
            account.apply(now, tenant, &mut self.scheduler, self.lightest);
            accounts::count(&mut account.served_bytes, (open.kind, open.direction), 0);
        }
        let position = open.position.min(MAX_OFFSET);
        let direction = match open.direction {
            Direction::Write => scheduler::Direction::Write,
            _ => scheduler::Direction::Read,
        };
        let range = position..open.end.min(MAX_OFFSET);
        let id = self.scheduler.open(now, tenant, direction, range, file);
        let stream = OpenStream {
            peer,
            tenant,
            filesystem,
            kind: open.kind,
            direction: open.direction,
            cached,
            block,
            position,
            wanted: position,
            dirtied_bytes: 0,
            granted: position,
            call: 0,
            wants_turn: false,
            waiting_since: None,
            fetches: 0,
            unsynced_bytes: 0,
        };
        self.streams.insert(id, stream);
        self.warm(now, id, 1, 0);
        Ok(id)
    }

    fn tenant(&mut self, name: &Tenant, policies: &Policies) -> TenantId {
        if let Some(&id) = self.ids.get(name) {
            return id;
        }
        let id = self.scheduler.add_tenant(1);
        self.ids.insert(name.clone(), id);
        let grant = policies.grant(name, Default::default());
        self.accounts.insert(id, Account::new(name.clone(), grant));
        id
    }

    pub fn handle(
        &mut self,
        now: Duration,
        id: StreamId,
        request: Option<Request>,
        spent: Option<Spent>,
    ) {
        if let Some(request) = &request {
            self.observe(id, request, spent);
        }
        let capped = |bytes: u64| bytes.min(MAX_SYSCALL_BYTES);
        match request {
            Some(Request::Progress { position, wanted }) => {
                self.progress(now, id, position, wanted)
            }
            Some(Request::Scattered(batch)) => self.scattered(now, id, batch),
            Some(Request::Call(number, call)) => {
                self.note_turn(now, id, Some(number));
                let call = match call {
                    Call::Seek(bytes) => scheduler::Call::Seek(capped(bytes)),
                    Call::Sequential(bytes) => scheduler::Call::Sequential(capped(bytes)),
                    _ => scheduler::Call::Sync,
                };
                if let (scheduler::Call::Sync, Some((_, account))) = (call, self.stream(id)) {
                    account.sync_turns += 1;
                }
                self.scheduler.request_call(now, id, call);
            }
            Some(Request::CallEnded(bytes)) => {
                self.note_turn(now, id, None);
                self.count_own_io(id, capped(bytes));
                self.scheduler.end_call(now, id, capped(bytes));
            }
            Some(Request::Missed(bytes)) => {
                self.count_own_io(id, capped(bytes));
                self.scheduler.on_missed(now, id, capped(bytes));
            }
            Some(Request::Synced) => self.scheduler.on_synced(now, id),
            Some(Request::Log) => {
                if let Some((_, account)) = self.stream(id) {
                    account.log_streams += 1;
                }
                self.scheduler.mark_log(now, id);
            }
            // A ping. Whatever else a later release may ask, the current grant is a safe answer.
            _ => self.send_grant(id),
        }
    }

    fn scattered(&mut self, now: Duration, id: StreamId, batch: Scattered) {
        let bytes = batch.bytes.min(MAX_OFFSET);
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        let dirtied = batch.dirtied.start..batch.dirtied.end.min(MAX_OFFSET);
        if !dirtied.is_empty() {
            stream.dirtied_bytes = stream.dirtied_bytes.saturating_add(bytes);
        }
        self.count_served(id, bytes);
        self.warm(now, id, batch.seeks.into(), bytes);
        self.scheduler
            .on_scattered(now, id, bytes, batch.seeks, dirtied);
    }

    fn count_served(&mut self, id: StreamId, bytes: u64) {
        let Some((stream, account)) = self.stream(id) else {
            return;
        };
        let (tenant, direction, cached) = (stream.tenant, stream.direction, stream.cached);
        accounts::count(&mut account.served_bytes, (stream.kind, direction), bytes);
        // Reads that take turns are claimed when the device does them.
        if direction == Direction::Write || !(cached || self.scheduler.is_paced(tenant)) {
            self.traffic.claim(direction, bytes);
        }
    }

    fn count_at_device(&mut self, tenant: TenantId, direction: Direction, bytes: u64) {
        if let Some(account) = self.accounts.get_mut(&tenant) {
            accounts::count(&mut account.device_bytes, direction, bytes);
            if direction == Direction::Read {
                account.activity.on_device_read(bytes, 1);
            }
        }
        if direction == Direction::Read {
            self.traffic.claim(direction, bytes);
        }
    }

    fn note_turn(&mut self, now: Duration, id: StreamId, wanted: Option<u32>) {
        if let Some((stream, account)) = self.stream(id) {
            (stream.wants_turn, stream.call) = (wanted.is_some(), wanted.unwrap_or(stream.call));
            stream.review_wait(now, account);
        }
    }

    fn count_own_io(&mut self, id: StreamId, device_bytes: u64) {
        if let Some(stream) = self.streams.get(&id) {
            self.count_at_device(stream.tenant, stream.direction, device_bytes);
        }
    }

    pub fn aim_call(&mut self, id: StreamId, offset: u64) {
        self.scheduler.aim_call(id, offset.min(MAX_OFFSET));
    }

    pub fn lease(&mut self, now: Duration, id: StreamId) {
        self.note_turn(now, id, None);
        if let Some(stream) = self.streams.get(&id) {
            stream.peer.send(&Reply::Turn(stream.call));
        }
    }

    pub fn has_streams(&self) -> bool {
        !self.streams.is_empty()
    }

    pub fn has_arm(&self) -> bool {
        self.scheduler.has_arm()
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.scheduler.deadline()
    }

    fn progress(&mut self, now: Duration, id: StreamId, position: u64, wanted: u64) {
        let Some((stream, account)) = self.stream(id) else {
            return;
        };
        let position = position.clamp(stream.position, MAX_OFFSET);
        let served = position - stream.position;
        stream.position = position;
        stream.wanted = wanted.clamp(position, position + MAX_CALL_BYTES);
        stream.review_wait(now, account);
        let call = position..stream.wanted;
        self.count_served(id, served);
        self.warm(now, id, 0, served);
        self.scheduler.on_progress(now, id, call);
    }

    pub fn close(&mut self, now: Duration, id: StreamId) {
        if let Some((stream, account)) = self.stream(id) {
            stream.review_wait(now, account);
            account.streams -= 1;
            account.last_used = now;
        }
        if let Some(filesystem) = self.streams.remove(&id).and_then(|it| it.filesystem) {
            self.occupancy.on_close(now, filesystem);
        }
        self.scheduler.close(now, id);
    }

    pub fn poll(&mut self, now: Duration) -> Option<Action<CachedFile>> {
        self.scheduler.poll(now)
    }

    pub fn grant(&mut self, now: Duration, id: StreamId, until: u64) {
        if let Some((stream, account)) = self.stream(id) {
            stream.granted = until;
            stream.review_wait(now, account);
        }
        self.send_grant(id);
    }

    fn send_grant(&self, id: StreamId) {
        if let Some(stream) = self.streams.get(&id) {
            let (until, paced) = (stream.granted, self.scheduler.is_paced(stream.tenant));
            let capped = self.scheduler.is_capped(stream.tenant);
            let grant = Reply::Grant { until, paced };
            stream.peer.send(&(grant, Pacing { capped }));
        }
    }

    /// A failed window counts as served: its client then meets the error in its own call.
    pub fn done(&mut self, now: Duration, disk: &str, transfer: Transfer, moved: io::Result<u64>) {
        let direction = match transfer.direction {
            scheduler::Direction::Read => Direction::Read,
            scheduler::Direction::Write => Direction::Write,
        };
        let is_given_up = (moved.as_ref()).is_err_and(|it| it.kind() == io::ErrorKind::TimedOut);
        match is_given_up {
            true => self.vitals.on_given_up(),
            false => self.vitals.on_done(),
        }
        let device_bytes = moved.unwrap_or_else(|error| {
            self.errors += u64::from(!is_given_up);
            if !is_given_up && self.errors <= MAX_LOGGED_ERRORS {
                tracing::warn!("a {direction} on {disk} failed: {error}");
            }
            transfer.range.end - transfer.range.start
        });
        let device_bytes = device_bytes.min(transfer.bytes());
        self.count_at_device(transfer.tenant, direction, device_bytes);
        self.observe_end(now, &transfer, device_bytes);
        self.scheduler.on_done(now, transfer, device_bytes);
    }

    pub fn snapshot(&self, name: &str, device: &Device) -> DiskSnapshot {
        let accounts = Vec::from_iter(self.ids.values().map(|id| {
            let mut account = self.accounts[id].clone();
            account.backlog_bytes = self.scheduler.backlog_bytes(*id);
            account
        }));
        let status = DiskStatus {
            name: name.to_owned(),
            dirs: device
                .dirs
                .iter()
                .map(|dir| dir.display().to_string())
                .collect(),
            enforcing: self.scheduler.is_contended(),
            hung: self.hung,
            errors: self.errors,
            depth: self.scheduler.depth(),
            latency_seconds: self.scheduler.latency().as_secs_f64(),
            bytes_per_second: self.scheduler.bytes_per_s(),
            seek_seconds: self.scheduler.seek().as_secs_f64(),
            coverage: self.traffic.status(),
            tenants: accounts.iter().map(Account::status).collect(),
        };
        DiskSnapshot { status, accounts }
    }

    fn stream(&mut self, id: StreamId) -> Option<(&mut OpenStream, &mut Account)> {
        let stream = self.streams.get_mut(&id)?;
        let account = self.accounts.get_mut(&stream.tenant)?;
        Some((stream, account))
    }
}
