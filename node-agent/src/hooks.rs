//! What the Hadoop daemons on this node say about their hooks, for as long as they are connected.

use std::collections::BTreeMap;

use ibis_protocol::{socket::HookReport, status::HookStatus};

/// A node has two or three daemons, with about ten groups each.
const MAX_REPORTS: usize = 256;

#[derive(Debug, Default)]
pub struct Hooks {
    connections: u64,
    /// Problems by role, group and connection.
    reports: BTreeMap<(String, String, u64), Option<String>>,
}

impl Hooks {
    /// A number for a daemon's connection.
    pub fn connect(&mut self) -> u64 {
        self.connections += 1;
        self.connections
    }

    pub fn note(&mut self, connection: u64, report: HookReport) {
        let key = (report.role, report.group, connection);
        if self.reports.len() < MAX_REPORTS || self.reports.contains_key(&key) {
            self.reports.insert(key, report.problem);
        }
    }

    pub fn disconnect(&mut self, connection: u64) {
        self.reports.retain(|(_, _, of), _| *of != connection);
    }

    /// One entry for each role and group. It is off if it is off in any daemon.
    pub fn status(&self) -> Vec<HookStatus> {
        let mut groups = BTreeMap::<_, Option<&String>>::new();
        for ((role, group, _), problem) in &self.reports {
            let known = groups.entry((role, group)).or_default();
            *known = known.or(problem.as_ref());
        }
        let entry = |((role, group), problem): ((&String, &String), Option<&String>)| HookStatus {
            role: role.clone(),
            group: group.clone(),
            problem: problem.cloned(),
        };
        groups.into_iter().map(entry).collect()
    }
}
