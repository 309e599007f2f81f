//! The cluster's status as text.

use std::{
    collections::BTreeMap,
    fmt::{Error, Write},
};

use ibis_protocol::broker::{ClusterStatus, NodeStatus, Policy, Received};

use crate::show::{printable, rate, size, table, terms};

/// A larger cluster's nodes are counted by state, and only the first few of each are named.
const MAX_NODE_ROWS: usize = 50;
const NAMES_IN_A_ROW: usize = 8;

pub fn render(status: &ClusterStatus) -> Result<String, Error> {
    let mut text = String::new();
    write!(
        text,
        "Broker {}: sync {}",
        printable(&status.version),
        status.sync
    )?;
    match status.mode {
        Some(mode) => writeln!(text, ", mode {mode} by ibis mode")?,
        None => writeln!(text)?,
    }
    let mut section = |title: &str, rows: usize, table: String| match rows {
        0 => Ok(()),
        _ => write!(text, "\n{title}\n{table}"),
    };
    section("Jobs", status.jobs.len(), jobs(status))?;
    section("Other tenants", status.tenants.len(), tenants(status))?;
    section("Queues", status.queues.len(), queues(status))?;
    section(
        "Nodes",
        status.nodes.len() + status.nodes_without_agent.len(),
        nodes(status),
    )?;
    text.extend(status.namenodes.iter().map(super::namenodes::render));

    let of_jobs = (status.jobs.iter()).map(|job| (job.id.to_string(), &job.warnings));
    let of_tenants = (status.tenants.iter()).map(|it| (it.tenant.to_string(), &it.warnings));
    let named = of_jobs.chain(of_tenants).flat_map(|(name, warnings)| {
        warnings
            .iter()
            .map(move |warning| format!("{name}: {warning}"))
    });
    for warning in status.warnings.iter().cloned().chain(named) {
        writeln!(text, "warning: {}", printable(&warning))?;
    }
    Ok(text)
}

fn asked(policy: &Policy) -> String {
    Some(terms(policy))
        .filter(|it| !it.is_empty())
        .unwrap_or("-".to_owned())
}

fn received(received: Received) -> [String; 3] {
    [
        rate(received.bytes_per_second),
        size(received.bytes),
        received.nodes.to_string(),
    ]
}

fn jobs(status: &ClusterStatus) -> String {
    let rows = status.jobs.iter().map(|job| {
        let [now, all, nodes] = received(job.received.unwrap_or_default());
        let (id, granted) = (job.id.to_string(), terms(&job.granted()));
        [
            id,
            job.user.clone(),
            job.queue.clone(),
            asked(&job.asked),
            granted,
            now,
            all,
            nodes,
            job.name.clone(),
        ]
    });
    table(
        [
            "JOB", "USER", "QUEUE", "ASKED", "GRANTED", "RECEIVED", "IN ALL", "NODES", "NAME",
        ],
        rows,
    )
}

fn tenants(status: &ClusterStatus) -> String {
    let rows = status.tenants.iter().map(|it| {
        let [now, all, nodes] = received(it.received);
        [
            it.tenant.to_string(),
            asked(&it.asked),
            terms(&it.granted),
            now,
            all,
            nodes,
        ]
    });
    table(
        ["TENANT", "ASKED", "GRANTED", "RECEIVED", "IN ALL", "NODES"],
        rows,
    )
}

pub fn queues(status: &ClusterStatus) -> String {
    let share = |share: f64, what: &str, bytes_per_second| match bytes_per_second {
        0 => format!("{:.1}%", share * 100.0),
        _ => format!("{:.1}%, {what}{}", share * 100.0, rate(bytes_per_second)),
    };
    let rows = status.queues.iter().map(|it| {
        [
            it.path.clone(),
            it.jobs.to_string(),
            share(
                it.asked_share,
                "bandwidth ",
                it.asked_bandwidth_bytes_per_second,
            ),
            share(
                it.granted_share,
                "bandwidth ",
                it.granted_bandwidth_bytes_per_second,
            ),
            share(it.received_share, "", it.received_bytes_per_second),
        ]
    });
    table(["QUEUE", "JOBS", "ASKED", "GRANTED", "RECEIVED"], rows)
}

fn nodes(status: &ClusterStatus) -> String {
    let is_large = status.nodes.len() + status.nodes_without_agent.len() > MAX_NODE_ROWS;
    let state = |node: &NodeStatus| match node.answering {
        true => "answering".to_owned(),
        false if is_large => "silent".to_owned(),
        false => format!("silent for {:.0} s", node.silent_seconds),
    };
    let agents = status.nodes.iter().map(|node| {
        let mode = super::mode(node.mode, Some(node.mode_source));
        (
            node.name.as_str(),
            [mode, node.version.clone(), state(node)],
        )
    });
    let missing = (status.nodes_without_agent.iter())
        .map(|host| (host.as_str(), ["-", "-", "no agent"].map(String::from)));
    let rows = agents.chain(missing);
    if !is_large {
        let rows =
            rows.map(|(name, [mode, version, state])| [name.to_owned(), mode, version, state]);
        return table(["NODE", "MODE", "VERSION", "STATE"], rows);
    }
    let mut groups = BTreeMap::<_, Vec<&str>>::new();
    rows.for_each(|(name, row)| groups.entry(row).or_default().push(name));
    let rows = groups
        .into_iter()
        .map(|([mode, version, state], mut names)| {
            let count = names.len();
            names.truncate(NAMES_IN_A_ROW);
            names.extend((count > NAMES_IN_A_ROW).then_some("... (--json has all)"));
            [count.to_string(), mode, version, state, names.join(", ")]
        });
    table(["NODES", "MODE", "VERSION", "STATE", "NAMES"], rows)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn status() -> ClusterStatus {
        let status = json!({
            "version": "1.2.3", "sync": "periodic", "mode": "observe", "reports": 9, "warnings": [],
            "jobs": [{
                "id": "application_1_0002", "name": "sort\u{1b}[2J", "user": "ann", "queue": "root.a",
                "weight": 8, "asked": {"weight": 32}, "warnings": ["clamped"],
                "received": {"bytes": 3_u64 << 30, "bytes_per_second": 50 << 20, "nodes": 3},
            }],
            "tenants": [],
            "queues": [{
                "path": "root.a", "jobs": 1, "asked_share": 0.25, "granted_share": 1, "received_share": 1,
                "asked_bandwidth_bytes_per_second": 0, "granted_bandwidth_bytes_per_second": 0,
                "received_bytes_per_second": 50 << 20,
            }],
            "nodes": [{
                "name": "n1", "address": "::1", "version": "1.2.0", "mode": "off", "mode_source": "local",
                "answering": false, "silent_seconds": 31.2,
            }],
            "nodes_without_agent": ["n2"],
        });
        serde_json::from_value(status).unwrap()
    }

    #[test]
    fn asked_granted_and_received_stand_side_by_side() {
        let expected = "\
Broker 1.2.3: sync periodic, mode observe by ibis mode

Jobs
  JOB                 USER  QUEUE   ASKED      GRANTED   RECEIVED    IN ALL   NODES  NAME
  application_1_0002  ann   root.a  weight 32  weight 8  50.0 MiB/s  3.0 GiB  3      sort\u{fffd}[2J

Queues
  QUEUE   JOBS  ASKED  GRANTED  RECEIVED
  root.a  1     25.0%  100.0%   100.0%, 50.0 MiB/s

Nodes
  NODE  MODE                  VERSION  STATE
  n1    off (local override)  1.2.0    silent for 31 s
  n2    -                     -        no agent
warning: application_1_0002: clamped
";
        assert_eq!(render(&status()).unwrap(), expected);
    }

    #[test]
    fn a_large_cluster_s_nodes_are_counted_by_state() {
        let mut status = status();
        status.nodes = vec![status.nodes[0].clone(); 9000];
        let text = nodes(&status);
        assert!(text.lines().count() == 3 && text.contains("9000"), "{text}");
    }
}
