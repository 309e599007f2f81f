//! What `ibis run`, or a NodeManager, left in the environment.

use std::{
    collections::BTreeSet,
    env,
    ffi::{CString, OsString},
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use ibis_protocol::{ApplicationId, JobPolicy, Tenant};

use crate::role::Role;

pub struct Job {
    pub tenant: Tenant,
    pub policy: JobPolicy,
    pub socket: PathBuf,
    pub agent_uids: Vec<u32>,
    /// Whether this is a YARN container, whose owner never asked for the library.
    pub in_container: bool,
    /// How long a map's sort buffer may be held in all.
    pub max_spill_time: Option<Duration>,
    /// The jar that JVMs are to load.
    pub java_agent: Option<CString>,
    /// Each with its filesystem.
    dirs: Vec<(PathBuf, u64)>,
}

fn variable(name: &str) -> Option<OsString> {
    env::var_os(format!("IBIS_RUN_{name}"))
}

fn parsed<T: FromStr>(name: &str) -> Option<T> {
    variable(name)?.to_str()?.parse().ok()
}

fn numbers<T: FromStr>(name: &str) -> Vec<T> {
    let list = parsed::<String>(name).unwrap_or_default();
    list.split(',').flat_map(str::parse).collect()
}

impl Job {
    pub fn from_environment() -> Option<Self> {
        let socket = variable("SOCKET")?.into();
        let named = parsed::<String>("JOB").map(Tenant::from);
        let application = || ApplicationId::from_container(&env::var("CONTAINER_ID").ok()?);
        let mut policy = JobPolicy::default();
        policy.weight = parsed("WEIGHT");
        policy.limit_bytes_per_s = parsed("LIMIT");
        policy.floor_bytes_per_s = parsed("BANDWIDTH");
        policy.latency = parsed("LATENCY_NS").map(Duration::from_nanos);
        let dirs = (0..).map_while(|index| variable(&format!("DIR_{index}")));
        Some(Self {
            in_container: named.is_none(),
            tenant: named.or_else(|| application().map(Tenant::from))?,
            policy,
            socket,
            agent_uids: numbers("AGENT_UIDS"),
            max_spill_time: parsed("MAX_SPILL_MS").map(Duration::from_millis),
            java_agent: variable("JAVA_AGENT").and_then(|jar| CString::new(jar.into_vec()).ok()),
            dirs: (dirs.map(PathBuf::from).zip(numbers("FILESYSTEMS"))).collect(),
        })
    }

    pub fn filesystems(&self) -> BTreeSet<u64> {
        self.dirs.iter().map(|(_, it)| *it).collect()
    }

    /// The managed directories on `filesystem`.
    pub fn dirs_on(&self, filesystem: u64) -> impl Iterator<Item = &Path> {
        let there = self.dirs.iter().filter(move |(_, it)| *it == filesystem);
        there.map(|(dir, _)| dir.as_path())
    }

    /// What the regular file behind `fd` is to this job, unless it is left alone.
    pub fn role_of(&self, fd: i32, filesystem: u64, writable: bool) -> Option<Role> {
        let path = path_of(fd)?;
        let inside = (self.dirs_on(filesystem)).find_map(|dir| path.strip_prefix(dir).ok());
        match inside {
            Some(inside) if self.in_container => Role::in_container(inside, writable),
            Some(_) => Some(Role::Program),
            None => (self.in_container && writable).then_some(Role::Log),
        }
    }
}

/// The link to an open file. `/proc/self` would be empty once the main thread has ended.
pub fn link_to(fd: i32) -> String {
    format!("/proc/thread-self/fd/{fd}")
}

pub fn path_of(fd: i32) -> Option<PathBuf> {
    let path = rustix::fs::readlink(link_to(fd), Vec::new()).ok()?;
    Some(OsString::from_vec(path.into_bytes()).into())
}
