//! The node as the agent knows it: its settings, its disks, and its place in the cluster.

mod blame;
mod cluster;

use std::{
    collections::BTreeMap,
    io,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard},
};

use ibis_protocol::{Mode, PolicyName, disks::DiskLoad, socket::Open, status::AgentStatus};
use ibis_scheduler::{Disk, OrderPolicy, Policy, Prior, StreamId, Tuning};
use ibis_settings::Settings;
use tokio::{
    sync::{Notify, watch},
    time::MissedTickBehavior,
};

use crate::{
    accounts::Spread,
    blame::Labels,
    devices::{Device, Finder},
    disk::{DiskService, DiskSnapshot, NewStream},
    hooks::Hooks,
    identity::{self, Caller, Verdict},
    memory::{self, Totals},
    mode::Modes,
    page_cache::CachedFile,
    policies::Policies,
    profile,
    threads::Threads,
    uids,
    users::{User, Users},
    utilization,
};

const TICKS_PER_ROUND: u64 = 4;

pub struct Node {
    state: Mutex<State>,
    finder: Mutex<Finder>,
    users: Users,
    pub threads: Threads,
    /// The DataNode's disks, as last measured.
    pub loads: watch::Sender<Vec<DiskLoad>>,
    surveying: Arc<tokio::sync::Mutex<()>>,
    /// Wakes the link to the broker: after each round, and when there is news.
    prompt: Notify,
    /// Wakes the streams that wait to hear whose their job is.
    answers: watch::Sender<()>,
}

struct State {
    policies: Policies,
    modes: Modes,
    /// Whether the broker has yet to hear of a change in `modes`.
    modes_changed: bool,
    host_name: String,
    totals: Totals,
    profile: Option<PathBuf>,
    /// The users whose processes may name the tenant that they work for.
    daemon_uids: Vec<u32>,
    disks: BTreeMap<String, Arc<DiskService>>,
    disks_by_filesystem: BTreeMap<u64, Arc<DiskService>>,
    hooks: Hooks,
    labels: Labels,
    broker_connected: bool,
    fail_opens: u64,
    refusals: u64,
}

/// A stream's place on its disk.
pub struct Seat {
    pub disk: Arc<DiskService>,
    pub stream: StreamId,
    pub verdict: Verdict,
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
    pub fn new(
        settings: Settings,
        daemon_uids: Vec<u32>,
        profile: Option<PathBuf>,
    ) -> io::Result<Self> {
        settings
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        let host_name = nix::unistd::gethostname().unwrap_or_default();
        let state = State {
            modes: Modes::load(&settings.agent.socket, settings.mode),
            modes_changed: false,
            host_name: host_name.to_string_lossy().into_owned(),
            policies: Policies::new(Arc::new(settings.clone())),
            totals: memory::totals(),
            profile,
            daemon_uids,
            disks: BTreeMap::new(),
            disks_by_filesystem: BTreeMap::new(),
            hooks: Hooks::default(),
            labels: Labels::default(),
            broker_connected: false,
            fail_opens: 0,
            refusals: 0,
        };
        let node = Self {
            state: Mutex::new(state),
            finder: Mutex::new(Finder::new()),
            users: Users::default(),
            threads: Threads::default(),
            loads: watch::Sender::default(),
            surveying: Arc::default(),
            prompt: Notify::new(),
            answers: watch::Sender::new(()),
        };
        node.configure(settings)?;
        Ok(node)
    }

    /// Applies settings, and looks at the disks again. Waits a moment for one that has just hung.
    pub fn configure(&self, settings: Settings) -> io::Result<()> {
        self.change_modes(|modes| modes.on_site(settings.mode));
        let mut finder = self.finder.lock().expect("the agent has panicked");
        let devices = finder.discover(&settings.agent.dirs);
        let totals = memory::totals();
        let users_changed = self.settings().agent.daemon_users != settings.agent.daemon_users;
        let uids = users_changed.then(|| uids::daemon_uids(&settings));

        let mut state = self.lock();
        state.policies.configure(settings);
        state.totals = totals;
        if let Some(uids) = uids {
            state.daemon_uids = uids;
        }
        for (name, disk) in &state.disks {
            if !devices.contains_key(name) {
                let mut device = disk.device();
                device.dirs.clear();
                disk.set_device(device);
            }
        }
        let mut disks_by_filesystem = BTreeMap::new();
        for (name, device) in devices {
            let disk = state.disk(name, &device)?;
            disks_by_filesystem.extend(device.filesystems.iter().map(|&fs| (fs, disk.clone())));
            disk.set_device(device);
        }
        state.disks_by_filesystem = disks_by_filesystem;
        state.retune();
        state.forget_gone_disks();
        Ok(())
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.lock().policies.settings().clone()
    }

    /// Root, the agent's own user and the daemons may speak for others.
    pub fn trusts(&self, uid: u32) -> bool {
        uid == 0
            || self.lock().daemon_uids.contains(&uid)
            || uid == rustix::process::geteuid().as_raw()
    }

    pub fn user(&self, uid: u32) -> Arc<User> {
        self.users.get(uid, self.trusts(uid))
    }

    pub fn disks(&self) -> BTreeMap<String, Arc<DiskService>> {
        self.lock().disks.clone()
    }

    pub fn disk_of(&self, filesystem: u64) -> Result<Arc<DiskService>, String> {
        self.lock().disk_of(filesystem)
    }

    pub fn open(&self, caller: &Caller, mut stream: NewStream) -> Result<Seat, String> {
        let mut state = self.lock();
        state.fail_opens = state.fail_opens.saturating_add(stream.open.fail_opens);
        let disk = state.disk_of(stream.file.device())?;
        let verdict = identity::check_claims(&state.policies, caller, &mut stream.open);
        if state.policies.meet(&stream.open.tenant, stream.open.policy) {
            self.prompt.notify_one();
        }
        Ok(Seat {
            stream: disk.open(stream, &state.policies)?,
            disk,
            verdict,
        })
    }

    /// What would become of a claim now.
    pub fn judge(&self, caller: &Caller, open: &Open) -> Verdict {
        identity::check_claims(&self.lock().policies, caller, &mut open.clone())
    }

    pub fn with_hooks<T>(&self, change: impl FnOnce(&mut Hooks) -> T) -> T {
        change(&mut self.lock().hooks)
    }

    pub fn count_refusal(&self) {
        self.lock().refusals += 1;
    }

    pub async fn keep_time(&self) {
        let mut ticks = tokio::time::interval(Disk::<CachedFile>::TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        for tick in 1_u64.. {
            ticks.tick().await;
            let ends_round = tick.is_multiple_of(TICKS_PER_ROUND);
            let unwritten_bytes = ends_round.then(utilization::unwritten_bytes).flatten();
            let (mut state, mut spread) = (self.lock(), Spread::new());
            state
                .disks
                .values()
                .for_each(|disk| disk.add_to(&mut spread));
            state.disks.values().for_each(|disk| disk.tick(&spread));
            if ends_round {
                state.end_round(unwritten_bytes);
                self.prompt.notify_one();
            }
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        let state = self.lock();
        let settings = state.policies.settings();
        let (mode, mode_source) = state.modes.current();
        Snapshot {
            status: AgentStatus {
                version: env!("CARGO_PKG_VERSION").to_owned(),
                pid: std::process::id(),
                mode,
                mode_source: Some(mode_source),
                node: state.name().to_owned(),
                policy: settings.scheduler.policy,
                background_profile: Some(settings.background_profile),
                hooks: state.hooks.status(),
                broker_connected: state.broker_connected,
                jobs: state.policies.jobs().cloned().collect(),
                disks: Vec::new(),
                warnings: settings.warnings.clone(),
            },
            disks: state.disks.values().map(|disk| disk.snapshot()).collect(),
            fail_opens: state.fail_opens,
            refusals: state.refusals,
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("the agent has panicked")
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

    fn forget_gone_disks(&mut self) {
        self.disks.retain(|name, disk| {
            let is_gone = disk.is_gone();
            if is_gone {
                tracing::info!("no longer managing disk {name}");
                disk.stop();
            }
            !is_gone
        });
    }

    fn disk_of(&self, filesystem: u64) -> Result<Arc<DiskService>, String> {
        let unmanaged = "it is on none of the agent's disks; add its directory to ibis.agent.dirs";
        let disk = self.disks_by_filesystem.get(&filesystem).cloned();
        disk.ok_or_else(|| unmanaged.to_owned())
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

    fn name(&self) -> &str {
        let configured = self.policies.settings().agent.node_name.as_ref();
        configured.unwrap_or(&self.host_name)
    }

    /// All disks say what their tenants have had, and then each weighs them by the totals.
    fn end_round(&mut self, unwritten_bytes: Option<u64>) {
        self.policies.begin_round();
        for disk in self.disks.values() {
            disk.measure(&mut self.policies);
        }
        self.policies.end_round();
        for disk in self.disks.values() {
            let round = disk.attribute(unwritten_bytes);
            let tenants = round.parties.keys().flatten();
            (tenants.filter_map(|it| self.policies.job(it))).for_each(|job| self.labels.note(job));
            disk.end_round(&self.policies, unwritten_bytes);
        }
    }

    fn retune(&self) {
        for disk in self.disks.values() {
            disk.retune(self.tuning(&disk.device()), &self.policies);
        }
    }

    fn tuning(&self, device: &Device) -> Tuning {
        let scheduler = &self.policies.settings().scheduler;
        let disks = self.disks.len().max(1) as u64;
        let mut tuning = Tuning::default();
        tuning.enforce = self.modes.current().0 == Mode::Enforce && device.can_be_scheduled();
        tuning.policy = match scheduler.policy {
            PolicyName::SfqD => Policy::SfqD,
            PolicyName::Fifo => Policy::Fifo,
            other => OrderPolicy::named(other.name()).map_or(Policy::SfqD2, Policy::Ordered),
        };
        tuning.share_order = OrderPolicy::named(scheduler.share_order.name());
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
        tuning.rivals_expected = self.policies.several_jobs;
        tuning
    }
}
