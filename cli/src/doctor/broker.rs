//! Whether the broker answers, and what it knows of the other nodes' agents.

use ibis_protocol::broker::{ClusterStatus, NodeStatus};
use ibis_settings::Settings;

use super::finding::{
    Check::{Broker, Nodes},
    Finding, Level, some_of,
};

const UPGRADE: &str = "finish the upgrade: run `ibis enable` from the newer IBIS on each host, and restart its daemons";

pub fn judge(status: &Result<ClusterStatus, String>, settings: &Settings) -> Vec<Finding> {
    let status = match status {
        Ok(status) => status,
        Err(reason) if reason.contains(" refuses: ") => {
            let fix = "give this user a credential, or this host the TLS setting, that it asks for";
            return vec![Broker.problem(reason, fix)];
        }
        Err(reason) => {
            let start = match settings.broker.autostart {
                true => "restart the ResourceManager; if you have, look for IBIS in its log",
                false => "start `ibis broker`, since ibis.broker.autostart is false",
            };
            let fix = format!("{start}. If it runs, check ibis.broker.address and any firewall");
            return vec![Broker.problem(reason, fix)];
        }
    };
    let (version, jobs) = (&status.version, status.jobs.len());
    let mut findings = vec![Broker.ok(format!("version {version} answers; running jobs: {jobs}"))];
    if version != env!("CARGO_PKG_VERSION") {
        let message = format!("it is not of this version, {}", env!("CARGO_PKG_VERSION"));
        findings.push(Broker.warning(message, UPGRADE));
    }
    if status.queues.is_empty() {
        findings.push(Broker.warning(
            "no ResourceManager has told it of any queue, so YARN's jobs may have the default weight",
            "unless YARN is absent or uses the FIFO scheduler, run `ibis enable --check` on the \
             ResourceManager's host, and look for IBIS in its log",
        ));
    }
    // Only the file's name depends on the port.
    if settings.broker_state_file(0).starts_with("/tmp") {
        findings.push(Broker.warning(
            "it keeps the orders of `ibis mode` and `ibis set` in /tmp, which a reboot may clear",
            "set ibis.broker.state-file to a lasting path that the ResourceManager's user can write",
        ));
    }
    let fix = "if that is not meant, see `ibis status --cluster` and the ResourceManager's log";
    let its_own = (status.warnings.iter()).filter(|it| !settings.warnings.contains(it));
    findings.extend(its_own.map(|warning| Broker.warning(warning, fix)));
    findings
}

/// `broker_is_judged` if a broker's silence is already a finding.
pub fn judge_nodes(status: &Result<ClusterStatus, String>, broker_is_judged: bool) -> Vec<Finding> {
    let Ok(status) = status else {
        let level = if broker_is_judged {
            Level::Skipped
        } else {
            Level::Error
        };
        let fix = "get it to answer; `ibis doctor --only broker` says how";
        return vec![Nodes.at(level, "only the broker knows the other agents", fix)];
    };
    let names = |chosen: &dyn Fn(&NodeStatus) -> bool| {
        let nodes = status.nodes.iter().filter(|node| chosen(node));
        Vec::from_iter(nodes.map(|node| node.name.clone()))
    };
    let there = "run `ibis doctor` there; `ibis status --cluster` lists every node";
    let there_or_misnamed = format!(
        "{there}. If an agent runs there under another name, set its ibis.agent.node-name to YARN's"
    );
    let (silent, missing) = (
        names(&|it| !it.answering),
        status.nodes_without_agent.clone(),
    );
    let of_other_versions = names(&|it| it.version != status.version);
    let faults = [
        (
            Level::Problem,
            "agents that have gone silent",
            silent,
            there,
        ),
        (
            Level::Problem,
            "NodeManagers with no agent",
            missing,
            &there_or_misnamed,
        ),
        (
            Level::Warning,
            "agents of another version than the broker",
            of_other_versions,
            UPGRADE,
        ),
    ];
    let mut findings = vec![match names(&|it| it.answering).len() {
        0 => Nodes.warning(
            "no agent reports to the broker",
            "run `ibis doctor` on a worker",
        ),
        count => Nodes.ok(format!("agents that report to the broker: {count}")),
    }];
    for (level, what, names, fix) in faults {
        if !names.is_empty() {
            findings.push(Nodes.at(level, format!("{what}: {}", some_of(&names)), fix));
        }
    }
    findings
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn faulty_nodes_are_named_and_many_are_counted() {
        let node = |name, version, answering| {
            json!({
                "name": name, "address": "10.0.0.1", "version": version, "mode": "enforce",
                "mode_source": "broker", "answering": answering, "silent_seconds": 0.0,
            })
        };
        let status = serde_json::from_value(json!({
            "version": "2", "sync": "periodic", "mode": null, "reports": 1, "jobs": [],
            "tenants": [], "queues": [], "warnings": [],
            "nodes": [node("a", "2", true), node("b", "2", false), node("c", "1", true)],
            "nodes_without_agent": Vec::from_iter((0..1000).map(|it| it.to_string())),
        }));
        let findings = judge_nodes(&Ok(status.unwrap()), true);
        assert_eq!(
            Vec::from_iter(findings.iter().map(|it| (it.level, &*it.message))),
            [
                (Level::Ok, "agents that report to the broker: 2"),
                (Level::Problem, "agents that have gone silent: b"),
                (
                    Level::Problem,
                    "NodeManagers with no agent: 0, 1, 2, 3, 4, 5, 6, 7, 8, 9 and 990 more"
                ),
                (
                    Level::Warning,
                    "agents of another version than the broker: c"
                ),
            ]
        );
    }
}
