//! The agents that report, and the hosts that should have one.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    time::Duration,
};

use ibis_protocol::broker::{Agent, NodeAnswer};

use crate::text::clip;

/// How a report came.
#[derive(Clone, Copy)]
pub(crate) struct Sender {
    pub address: IpAddr,
    pub has_credential: bool,
    pub has_old_credential: bool,
    pub encrypted: bool,
}

/// One run of one agent.
pub(crate) struct Member {
    pub run: u64,
    pub agent: Agent,
    /// Of its newest report.
    pub sender: Sender,
    pub heard_at: Duration,
    /// The last answer, and the report that it was for, if the agent waits for news.
    pub answered: Option<(u64, Box<NodeAnswer>)>,
}

#[derive(Default)]
pub(crate) struct Roster {
    members: BTreeMap<u64, Member>,
    /// The newest run for each name and socket.
    runs: BTreeMap<(String, String), u64>,
    pub node_managers: Vec<String>,
}

/// What a host may be called: its name, and that without its domain.
pub(crate) fn names_of(host: &str) -> impl Iterator<Item = &str> {
    let short = host
        .split_once('.')
        .filter(|_| host.parse::<IpAddr>().is_err());
    std::iter::once(host).chain(short.map(|(short, _)| short))
}

/// Hosts, for finding one whether or not either side gives its domain.
pub(crate) struct Hosts {
    given: BTreeSet<String>,
    short: BTreeSet<String>,
}

impl Hosts {
    pub fn new(hosts: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let given = hosts.into_iter().map(|it| it.as_ref().to_ascii_lowercase());
        let given = BTreeSet::from_iter(given);
        let short = given.iter().filter_map(|host| names_of(host).nth(1));
        Self {
            short: short.map(String::from).collect(),
            given,
        }
    }

    pub fn contains(&self, host: &str) -> bool {
        let host = host.to_ascii_lowercase();
        self.short.contains(&host) || names_of(&host).any(|name| self.given.contains(name))
    }
}

impl Roster {
    /// Notes a run's newest report. Returns the run that it replaces, if the agent has restarted.
    pub fn note(&mut self, now: Duration, run: u64, agent: Agent, sender: Sender) -> Option<u64> {
        if let Some(member) = self.members.get_mut(&run) {
            let known = &mut member.agent;
            (known.mode, known.mode_source) = (agent.mode, agent.mode_source);
            (known.order_ms, member.heard_at) = (agent.order_ms, now);
            member.sender = sender;
            return None;
        }
        let agent = Agent {
            name: clip(&agent.name),
            socket: clip(&agent.socket),
            version: clip(&agent.version),
            ..agent
        };
        let replaced = (self.runs).insert((agent.name.clone(), agent.socket.clone()), run);
        let member = Member {
            run,
            agent,
            sender,
            heard_at: now,
            answered: None,
        };
        self.members.insert(run, member);
        replaced
    }

    pub fn get(&self, run: u64) -> Option<&Member> {
        self.members.get(&run)
    }

    pub fn get_mut(&mut self, run: u64) -> Option<&mut Member> {
        self.members.get_mut(&run)
    }

    pub fn len(&self) -> usize {
        self.runs.len()
    }

    pub fn retain(&mut self, remembered: impl Fn(u64) -> bool) {
        let before = self.members.len();
        self.members.retain(|&run, _| remembered(run));
        if self.members.len() < before {
            self.runs.retain(|_, run| self.members.contains_key(run));
        }
    }

    /// Each agent once, with whether it is live: runs that have been replaced are left out.
    pub fn agents(&self, is_live: impl Fn(u64) -> bool) -> impl Iterator<Item = (&Member, bool)> {
        let newest = BTreeSet::from_iter(self.runs.values().copied());
        self.members.iter().filter_map(move |(run, member)| {
            let live = is_live(*run);
            (live || newest.contains(run)).then_some((member, live))
        })
    }

    pub fn without_agent(&self) -> Vec<String> {
        let known = (self.members.values())
            .flat_map(|it| [it.agent.name.clone(), it.sender.address.to_string()]);
        // A cluster on one host often calls its NodeManager that.
        let is_local =
            (self.members.values()).any(|it| it.sender.address.to_canonical().is_loopback());
        let known = Hosts::new(known.chain(is_local.then(|| "localhost".to_owned())));
        let missing = self.node_managers.iter().filter(|it| !known.contains(it));
        BTreeSet::from_iter(missing.map(|host| clip(host)))
            .into_iter()
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_found_with_or_without_its_domain_but_not_in_another() {
        let hosts = Hosts::new(["a.east.example", "B", "10.0.0.1"]);
        for host in ["A", "a.east.example", "b.west.example", "10.0.0.1"] {
            assert!(hosts.contains(host), "{host}");
        }
        for host in ["a.west.example", "10", "10.0.0.2", "c"] {
            assert!(!hosts.contains(host), "{host}");
        }
    }
}
