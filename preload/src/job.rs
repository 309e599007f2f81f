//! What `ibis run` left in the environment.

use std::{
    env,
    ffi::OsString,
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use ibis_protocol::{JobPolicy, Tenant};

pub struct Job {
    pub tenant: Tenant,
    pub policy: JobPolicy,
    pub socket: PathBuf,
    pub agent_uid: Option<u32>,
    filesystems: Vec<u64>,
    dirs: Vec<PathBuf>,
}

fn variable(name: &str) -> Option<OsString> {
    env::var_os(format!("IBIS_RUN_{name}"))
}

fn parsed<T: FromStr>(name: &str) -> Option<T> {
    variable(name)?.to_str()?.parse().ok()
}

impl Job {
    pub fn from_environment() -> Option<Self> {
        let mut policy = JobPolicy::default();
        policy.weight = parsed("WEIGHT");
        policy.limit_bytes_per_s = parsed("LIMIT");
        policy.floor_bytes_per_s = parsed("BANDWIDTH");
        policy.latency = parsed("LATENCY_NS").map(Duration::from_nanos);
        let filesystems = parsed::<String>("FILESYSTEMS")?;
        let dirs = (0..).map_while(|index| variable(&format!("DIR_{index}")));
        Some(Self {
            tenant: parsed::<String>("JOB")?.into(),
            policy,
            socket: variable("SOCKET")?.into(),
            agent_uid: parsed("AGENT_UID"),
            filesystems: filesystems.split(',').flat_map(str::parse).collect(),
            dirs: dirs.map(PathBuf::from).collect(),
        })
    }

    /// Whether the regular file behind `fd`, on `filesystem`, is in a managed directory.
    pub fn manages(&self, fd: i32, filesystem: u64) -> bool {
        let holds = |path: &Path| self.dirs.iter().any(|dir| path.starts_with(dir));
        self.filesystems.contains(&filesystem) && path_of(fd).is_some_and(|path| holds(&path))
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
