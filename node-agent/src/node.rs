//! The node as the agent knows it: its settings, its disks, and the cluster's jobs.

use std::{
    collections::BTreeMap,
    io,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard},
};

use ibis_protocol::{
    ApplicationId, Mode, PolicyName, Tenant, Weight,
    broker::{Job, JobTable},
    socket::Open,
    status::AgentStatus,
};
use ibis_scheduler::{Disk, Policy, Prior, Tuning};
use ibis_settings::Settings;
use nix::unistd::User;
use tokio::time::MissedTickBehavior;

use crate::{
    accounts::Spread,
    devices::{self, Device},
    disk::{DiskService, DiskSnapshot},
    memory::{self, Totals},
    page_cache::CachedFile,
    profile,
};

pub struct Node(Mutex<State>);

struct State {
    settings: Settings,
    totals: Totals,
    profile: Option<PathBuf>,
    /// The users whose processes may name the tenant that they work for.
    daemon_uids: Vec<u32>,
    disks: BTreeMap<String, Arc<DiskService>>,
    disks_by_filesystem: BTreeMap<u64, Arc<DiskService>>,
    jobs: BTreeMap<ApplicationId, Job>,
    default_weight: Option<Weight>,
    broker_connected: bool,
    fail_opens: u64,
    refusals: u64,
}

/// The node's figures at one moment.
pub struct Snapshot {
    /// Without its disks, which are in `disks`.
    pub status: AgentStatus,
    pub disks: Vec<DiskSnapshot>,
    pub fail_opens: u64,
    pub refusals: u64,
}

impl Node {
    pub fn new(settings: Settings, profile: Option<PathBuf>) -> io::Result<Self> {
        settings
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        let node = Self(Mutex::new(State {
            settings: settings.clone(),
            totals: memory::totals(),
            profile,
            daemon_uids: daemon_uids(&settings),
            disks: BTreeMap::new(),
            disks_by_filesystem: BTreeMap::new(),
            jobs: BTreeMap::new(),
            default_weight: None,
            broker_connected: false,
            fail_opens: 0,
            refusals: 0,
        }));
        node.configure(settings)?;
        Ok(node)
    }

    /// Applies settings, and looks at the disks again. May wait for a sick disk.
    pub fn configure(&self, settings: Settings) -> io::Result<()> {
        let devices = devices::discover(&settings.agent.dirs);
        let totals = memory::totals();
        let users_changed = self.settings().agent.daemon_users != settings.agent.daemon_users;
        let uids = users_changed.then(|| daemon_uids(&settings));

        let mut state = self.lock();
        (state.settings, state.totals) = (settings, totals);
        if let Some(uids) = uids {
            state.daemon_uids = uids;
        }
        let mut disks_by_filesystem = BTreeMap::new();
        for (name, device) in devices {
            let disk = state.disk(name, &device)?;
            disks_by_filesystem.extend(device.filesystems.iter().map(|&fs| (fs, disk.clone())));
            disk.set_device(device);
        }
        state.disks_by_filesystem = disks_by_filesystem;
        state.retune();
        Ok(())
    }

    pub fn settings(&self) -> Settings {
        self.lock().settings.clone()
    }

    /// Takes the broker's answer. Without one, the last weights stay.
    pub fn on_broker_reply(&self, table: Option<JobTable>) {
        let mut state = self.lock();
        state.broker_connected = table.is_some();
        if let Some(table) = table {
            state.default_weight = Some(table.default_weight);
            state.jobs = table.jobs.into_iter().map(|job| (job.id, job)).collect();
            state.retune();
        }
    }

    /// Root, the agent's own user and the daemons are believed, up to the largest weight. Anybody
    /// else works for themselves, and may only hold themselves back.
    pub fn check_claims(&self, uid: u32, open: &mut Open) {
        let state = self.lock();
        let own_uid = rustix::process::geteuid().as_raw();
        if uid == 0 || uid == own_uid || state.daemon_uids.contains(&uid) {
            let max_weight = state.settings.broker.max_weight;
            open.policy.weight = open.policy.weight.map(|weight| weight.min(max_weight));
            return;
        }
        let asked = std::mem::take(&mut open.policy);
        open.tenant = format!("uid:{uid}").into();
        open.policy.limit_bytes_per_s = asked.limit_bytes_per_s;
    }

    pub fn weight_of(&self, tenant: &Tenant) -> Weight {
        self.lock().weight_of(tenant)
    }

    pub fn disk_of(&self, filesystem: u64) -> Result<Arc<DiskService>, &'static str> {
        self.lock()
            .disks_by_filesystem
            .get(&filesystem)
            .cloned()
            .ok_or("it is on none of the agent's disks; add its directory to ibis.agent.dirs")
    }

    pub fn count_fail_opens(&self, count: u64) {
        let mut state = self.lock();
        state.fail_opens = state.fail_opens.saturating_add(count);
    }

    pub fn count_refusal(&self) {
        self.lock().refusals += 1;
    }

    pub async fn keep_time(&self) {
        let mut ticks = tokio::time::interval(Disk::<CachedFile>::TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            let (state, mut spread) = (self.lock(), Spread::new());
            state
                .disks
                .values()
                .for_each(|disk| disk.add_to(&mut spread));
            state.disks.values().for_each(|disk| disk.tick(&spread));
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        let state = self.lock();
        Snapshot {
            status: AgentStatus {
                version: env!("CARGO_PKG_VERSION").to_owned(),
                pid: std::process::id(),
                mode: state.settings.mode,
                policy: state.settings.scheduler.policy,
                broker_connected: state.broker_connected,
                jobs: state.jobs.values().cloned().collect(),
                disks: Vec::new(),
                warnings: state.settings.warnings.clone(),
            },
            disks: state.disks.values().map(|disk| disk.snapshot()).collect(),
            fail_opens: state.fail_opens,
            refusals: state.refusals,
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("the agent has panicked")
    }
}

impl Drop for State {
    fn drop(&mut self) {
        self.disks.values().for_each(|disk| disk.stop());
    }
}

impl State {
    fn disk(&mut self, name: String, device: &Device) -> io::Result<Arc<DiskService>> {
        if let Some(disk) = self.disks.get(&name) {
            return Ok(disk.clone());
        }
        tracing::info!("managing disk {name}, for {:?}", device.dirs);
        if let Some(obstacle) = device.obstacle {
            tracing::warn!("only counting on disk {name}: {obstacle}");
        }
        let mut tuning = self.tuning(device);
        tuning.prior = self.prior(device);
        let disk = DiskService::start(name.clone(), device.clone(), tuning)?;
        self.disks.insert(name, disk.clone());
        Ok(disk)
    }

    fn prior(&self, device: &Device) -> Option<Prior> {
        let measured = profile::load(self.profile.as_ref()?, &device.dirs);
        let on_error = |error: &_| tracing::warn!("learning the disk without its profile: {error}");
        let measured = measured.inspect_err(on_error).ok()??;
        let mut prior = Prior::default();
        prior.bytes_per_s = measured.bytes_per_s;
        prior.seek = measured.seek;
        prior.read_reference = measured.read_reference;
        prior.write_reference = measured.write_reference;
        Some(prior)
    }

    fn weight_of(&self, tenant: &Tenant) -> Weight {
        let job = tenant.application().and_then(|id| self.jobs.get(&id));
        let granted = job.map(|job| job.weight).or(self.default_weight);
        granted.unwrap_or(self.settings.broker.default_weight)
    }

    fn retune(&self) {
        for disk in self.disks.values() {
            disk.retune(self.tuning(&disk.device()), |tenant| self.weight_of(tenant));
        }
    }

    fn tuning(&self, device: &Device) -> Tuning {
        let scheduler = &self.settings.scheduler;
        let disks = self.disks.len().max(1) as u64;
        let mut tuning = Tuning::default();
        tuning.enforce = self.settings.mode == Mode::Enforce && device.obstacle.is_none();
        tuning.policy = match scheduler.policy {
            PolicyName::SfqD => Policy::SfqD,
            PolicyName::Fifo => Policy::Fifo,
            _ => Policy::SfqD2,
        };
        tuning.depth = scheduler.depth;
        tuning.rotational = device.rotational;
        tuning.step_aside = scheduler.step_aside;
        tuning.slots_by_size = scheduler.slots_by_size;
        tuning.read_reference = scheduler.read_reference;
        tuning.write_reference = scheduler.write_reference;
        tuning.window_bytes = scheduler.window_bytes;
        tuning.dirty_budget_bytes = scheduler.dirty_budget_bytes;
        tuning.look_ahead_total_bytes = self.totals.look_ahead_bytes / disks;
        tuning.dirty_total_bytes = self.totals.dirty_bytes / disks;
        // The DataNode marks its files as sequential, which doubles the kernel's readahead.
        tuning.kernel_reach_bytes = 2 * device.largest_readahead_bytes;
        tuning.rivals_expected = self.jobs.len() > 1;
        tuning
    }
}

/// The users of `ibis.agent.daemon-users` that exist here: the default list names the usual ones.
pub fn daemon_uids(settings: &Settings) -> Vec<u32> {
    let by_name = |name: &str| Some(User::from_name(name).ok()??.uid.as_raw());
    let listed = settings.agent.daemon_users.iter();
    listed
        .filter_map(|name| name.parse().ok().or_else(|| by_name(name)))
        .collect()
}
