//! This node, as the preload library is told of it. preload/src/job.rs reads these variables.

use std::{
    ffi::OsString,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use ibis_settings::Settings;

/// Starts the name of each variable that the library reads.
pub const PREFIX: &str = "IBIS_RUN_";

/// The agent's socket and users, and the managed directories that `keep` accepts.
pub fn variables(settings: &Settings, keep: impl Fn(&Path) -> bool) -> Vec<(String, OsString)> {
    let located = settings.agent.dirs.iter().flat_map(|it| locate(it));
    let (dirs, filesystems): (Vec<_>, Vec<_>) = located.filter(|(dir, _)| keep(dir)).unzip();
    let node = [
        ("SOCKET".to_owned(), settings.agent.socket.clone().into()),
        ("AGENT_UIDS".to_owned(), list(&agent_uids(settings))),
        ("FILESYSTEMS".to_owned(), list(&filesystems)),
    ];
    let dirs = (dirs.into_iter().enumerate()).map(|(at, dir)| (format!("DIR_{at}"), dir.into()));
    let prefixed = |(name, value)| (format!("{PREFIX}{name}"), value);
    node.into_iter().chain(dirs).map(prefixed).collect()
}

fn list(numbers: &[impl ToString]) -> OsString {
    let numbers = numbers.iter().map(ToString::to_string);
    Vec::from_iter(numbers).join(",").into()
}

/// Who may run the agent, besides root and the client's own user.
pub fn agent_uids(settings: &Settings) -> Vec<u32> {
    let named = ibis_node_agent::agent_uid(settings);
    let daemons = ibis_node_agent::daemon_uids(settings);
    named.into_iter().chain(daemons).collect()
}

/// A directory's path as the kernel will name it, and its filesystem, even if it is yet to be made.
fn locate(dir: &Path) -> Option<(PathBuf, u64)> {
    dir.ancestors().find_map(|existing| {
        let real = fs::canonicalize(existing).ok()?;
        let filesystem = fs::metadata(&real).ok()?.dev();
        Some((real.join(dir.strip_prefix(existing).ok()?), filesystem))
    })
}
