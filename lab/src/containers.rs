//! The JVMs in YARN's containers, and what the kernel counts for them.

use std::collections::BTreeMap;

use ibis_protocol::ApplicationId;

use crate::Workspace;
use crate::processes::{self, Process};

/// One container's JVM.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct ContainerJvm {
    /// Its process id.
    pub pid: u32,
    /// Whether it is the ApplicationMaster.
    pub is_master: bool,
}

impl ContainerJvm {
    /// Those of `application` that run now.
    pub fn all_of(workspace: &Workspace, application: ApplicationId) -> Vec<Self> {
        let numbers = application.to_string().replace("application", "") + "_";
        let jvm = |process: &Process| {
            let container = process.variable("CONTAINER_ID")?;
            let is_java = process.arguments()[0].ends_with("/java")
                // A JVM's children look like it until they call exec.
                && processes::counter(process.pid, "status", "Threads") > Some(1);
            (container.contains(&numbers) && is_java).then(|| Self {
                pid: process.pid,
                is_master: container.ends_with("_000001"),
            })
        };
        containers(workspace).iter().filter_map(jvm).collect()
    }
}

/// What the kernel says that some processes have had read from disks, and left for them to write.
#[derive(Debug, Default)]
pub struct ProcessIo {
    last_seen: BTreeMap<u32, (u64, u64)>,
}

impl ProcessIo {
    /// Looks at `pids` again. A process that has ended keeps what it had at the last look.
    pub fn update(&mut self, pids: impl IntoIterator<Item = u32>) {
        for pid in pids {
            let counter = |name| processes::counter(pid, "io", name);
            if let Some(bytes) = counter("read_bytes").zip(counter("write_bytes")) {
                self.last_seen.insert(pid, bytes);
            }
        }
    }

    /// Bytes that came from a device, and not from the page cache.
    pub fn read_bytes(&self) -> u64 {
        self.last_seen.values().map(|bytes| bytes.0).sum()
    }

    /// Bytes of pages dirtied, whether or not they lived to be written.
    pub fn written_bytes(&self) -> u64 {
        self.last_seen.values().map(|bytes| bytes.1).sum()
    }
}

/// The processes in the workspace's YARN containers.
pub(crate) fn containers(workspace: &Workspace) -> Vec<Process> {
    let mut processes = processes::marked(workspace.path());
    processes.retain(|process| process.variable("CONTAINER_ID").is_some());
    processes
}
