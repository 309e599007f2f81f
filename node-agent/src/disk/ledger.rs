//! One disk's books: the scheduler, with names for its tenants and clients for its streams.

use std::{collections::BTreeMap, io, sync::Arc, time::Duration};

use ibis_protocol::{
    Direction, Kind, Tenant, Weight,
    socket::{MAX_CALL_BYTES, Open, Reply},
    status::DiskStatus,
};
use ibis_scheduler::{self as scheduler, Action, Disk, StreamId, TenantId, Transfer, Tuning};

use crate::{
    accounts::{self, Account},
    devices::Device,
    page_cache::CachedFile,
    peer::Peer,
};

/// How long a tenant's figures outlast its last stream, so that a scrape gets their final values.
const KEEP_ACCOUNTS_FOR: Duration = Duration::from_secs(15 * 60);
const MAX_TENANTS: usize = 20_000;
/// The largest offset that a file can have.
const MAX_OFFSET: u64 = i64::MAX as u64;

struct OpenStream {
    peer: Arc<Peer>,
    tenant: TenantId,
    kind: Kind,
    direction: Direction,
    position: u64,
    wanted: u64,
    granted: u64,
    waiting_since: Option<Duration>,
}

impl OpenStream {
    /// Returns the time waited since the last call.
    fn review_wait(&mut self, now: Duration) -> Duration {
        let waited = self.waiting_since.map(|since| now.saturating_sub(since));
        self.waiting_since = (self.wanted > self.granted).then_some(now);
        waited.unwrap_or_default()
    }
}

pub struct Ledger {
    scheduler: Disk<CachedFile>,
    ids: BTreeMap<Tenant, TenantId>,
    accounts: BTreeMap<TenantId, Account>,
    streams: BTreeMap<StreamId, OpenStream>,
    errors: u64,
}

/// A disk's figures at one moment.
pub struct DiskSnapshot {
    pub status: DiskStatus,
    pub accounts: Vec<Account>,
    pub errors: u64,
}

impl Ledger {
    pub fn new(tuning: Tuning) -> Self {
        Self {
            scheduler: Disk::new(Duration::ZERO, tuning),
            ids: BTreeMap::new(),
            accounts: BTreeMap::new(),
            streams: BTreeMap::new(),
            errors: 0,
        }
    }

    pub fn open(
        &mut self,
        now: Duration,
        open: &Open,
        weight: Weight,
        file: CachedFile,
        peer: Arc<Peer>,
    ) -> Result<StreamId, String> {
        let tenant = self.tenant(&open.tenant, weight)?;
        self.scheduler.set_weight(tenant, weight.thousandths());
        if let Some(account) = self.accounts.get_mut(&tenant) {
            account.weight = weight;
            account.streams += 1;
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
            kind: open.kind,
            direction: open.direction,
            position,
            wanted: position,
            granted: position,
            waiting_since: None,
        };
        self.streams.insert(id, stream);
        Ok(id)
    }

    fn tenant(&mut self, name: &Tenant, weight: Weight) -> Result<TenantId, String> {
        if let Some(&id) = self.ids.get(name) {
            return Ok(id);
        }
        if self.ids.len() >= MAX_TENANTS {
            return Err(format!("its disk already has {MAX_TENANTS} tenants"));
        }
        let id = self.scheduler.add_tenant(weight.thousandths());
        self.ids.insert(name.clone(), id);
        self.accounts.insert(id, Account::new(name.clone(), weight));
        Ok(id)
    }

    pub fn progress(&mut self, now: Duration, id: StreamId, position: u64, wanted: u64) {
        let Some((stream, account)) = self.stream(id) else {
            return;
        };
        let position = position.clamp(stream.position, MAX_OFFSET);
        let served = position - stream.position;
        accounts::count(
            &mut account.served_bytes,
            (stream.kind, stream.direction),
            served,
        );
        stream.position = position;
        stream.wanted = wanted.clamp(position, position + MAX_CALL_BYTES);
        account.waited += stream.review_wait(now);
        let call = position..stream.wanted;
        self.scheduler.on_progress(now, id, call);
    }

    pub fn close(&mut self, now: Duration, id: StreamId) {
        if let Some((stream, account)) = self.stream(id) {
            account.waited += stream.review_wait(now);
            account.streams -= 1;
            account.last_used = now;
        }
        self.streams.remove(&id);
        self.scheduler.close(now, id);
    }

    pub fn poll(&mut self, now: Duration) -> Option<Action<CachedFile>> {
        self.scheduler.poll(now)
    }

    pub fn grant(&mut self, now: Duration, id: StreamId, until: u64) {
        if let Some((stream, account)) = self.stream(id) {
            stream.granted = until;
            account.waited += stream.review_wait(now);
        }
        self.repeat_grant(id);
    }

    pub fn repeat_grant(&self, id: StreamId) {
        if let Some(stream) = self.streams.get(&id) {
            stream.peer.send(&Reply::Grant(stream.granted));
        }
    }

    /// A failed window counts as served: its client then meets the error in its own call.
    pub fn done(&mut self, now: Duration, disk: &str, transfer: Transfer, moved: io::Result<u64>) {
        let direction = match transfer.direction {
            scheduler::Direction::Read => Direction::Read,
            scheduler::Direction::Write => Direction::Write,
        };
        let device_bytes = moved.unwrap_or_else(|error| {
            self.errors += 1;
            if self.errors == 1 {
                tracing::warn!("a {direction} on {disk} failed: {error}; ibis_disk_errors_total counts any more");
            }
            transfer.range.end - transfer.range.start
        });
        if let Some(account) = self.accounts.get_mut(&transfer.tenant) {
            accounts::count(&mut account.device_bytes, direction, device_bytes);
        }
        self.scheduler.on_done(now, transfer, device_bytes);
    }

    pub fn tick(&mut self, now: Duration) {
        self.scheduler.discard_deleted(now, CachedFile::is_deleted);
        self.scheduler.on_tick(now);
        self.accounts.retain(|&id, account| {
            let stale = account.streams == 0 && now > account.last_used + KEEP_ACCOUNTS_FOR;
            let removed = stale && self.scheduler.remove_tenant(id);
            if removed {
                self.ids.remove(&account.tenant);
            }
            !removed
        });
    }

    /// Tenants with no stream keep their weights until they open one, so a finished job's still shows.
    pub fn retune(&mut self, now: Duration, tuning: Tuning, weight_of: impl Fn(&Tenant) -> Weight) {
        self.scheduler.retune(now, tuning);
        for (&id, account) in self.accounts.iter_mut().filter(|(_, it)| it.streams > 0) {
            account.weight = weight_of(&account.tenant);
            self.scheduler.set_weight(id, account.weight.thousandths());
        }
    }

    pub fn snapshot(&self, name: &str, device: &Device) -> DiskSnapshot {
        let accounts = Vec::from_iter(self.ids.values().map(|id| Account {
            backlog_bytes: self.scheduler.backlog_bytes(*id),
            ..self.accounts[id].clone()
        }));
        let status = DiskStatus {
            name: name.to_owned(),
            dirs: device
                .dirs
                .iter()
                .map(|dir| dir.display().to_string())
                .collect(),
            enforcing: self.scheduler.is_contended(),
            depth: self.scheduler.depth(),
            latency_seconds: self.scheduler.latency().as_secs_f64(),
            tenants: accounts.iter().map(Account::status).collect(),
        };
        DiskSnapshot {
            status,
            accounts,
            errors: self.errors,
        }
    }

    fn stream(&mut self, id: StreamId) -> Option<(&mut OpenStream, &mut Account)> {
        let stream = self.streams.get_mut(&id)?;
        let account = self.accounts.get_mut(&stream.tenant)?;
        Some((stream, account))
    }
}
