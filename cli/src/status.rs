//! `ibis status`: what this node's agent is doing, and the cluster.

pub mod cluster;
mod namenodes;

use std::{collections::BTreeMap, fmt::Write, process::ExitCode};

use ibis_protocol::{
    Mode, ModeSource,
    broker::{CLUSTER_PATH, ClusterStatus},
    status::{AgentStatus, DiskStatus, TenantStatus},
};
use ibis_settings::Settings;
use reqwest::Method;
use serde_json::json;

use crate::{
    conf::{print, warn},
    conf_args::ConfArgs,
    remote,
    show::{printable, size, table},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    conf: ConfArgs,

    /// Show only this agent, in place of the one at ibis.agent.http-address
    #[arg(long, value_name = "HOST:PORT")]
    agent: Option<String>,

    /// Show only the cluster: its jobs, queues and nodes
    #[arg(long, conflicts_with = "agent")]
    cluster: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (agent, cluster) = fetch(&args)?;
    if args.json {
        let mut status = match &agent {
            Some(agent) => json!(agent),
            None if args.cluster => json!(cluster),
            None => json!({}),
        };
        if let Some(cluster) = cluster.filter(|_| !args.cluster) {
            status["cluster"] = json!(cluster);
        }
        print(&format!("{status:#}\n"))?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut parts = Vec::new();
    if let Some(mut agent) = agent {
        // The cluster's table has the same jobs, and more about them.
        agent.jobs.retain(|_| cluster.is_none());
        parts.push(render(&agent)?);
    }
    parts.extend(cluster.as_ref().map(cluster::render).transpose()?);
    print(&parts.join("\n"))?;
    Ok(ExitCode::SUCCESS)
}

/// At least one of the two.
fn fetch(args: &Args) -> anyhow::Result<(Option<AgentStatus>, Option<ClusterStatus>)> {
    if let Some(address) = &args.agent {
        return Ok((Some(remote::agent_status(address)?), None));
    }
    let settings = Settings::load(&args.conf.source()?)?;
    let cluster = || remote::ask_broker(&settings, Method::GET, CLUSTER_PATH, None);
    if args.cluster {
        return Ok((None, Some(cluster()?)));
    }
    match remote::agent_status(&settings.agent.http_address) {
        Ok(agent) => {
            let cluster = agent.broker_connected.then(cluster).and_then(Result::ok);
            Ok((Some(agent), cluster))
        }
        Err(error) => {
            let Ok(cluster) = cluster() else {
                return Err(error);
            };
            warn(&[format!(
                "no agent answers here, at {}",
                settings.agent.http_address
            )]);
            Ok((None, Some(cluster)))
        }
    }
}

/// With who chose it, unless that was the site file.
fn mode(mode: Mode, source: Option<ModeSource>) -> String {
    match source {
        Some(ModeSource::Local) => format!("{mode} (local override)"),
        Some(ModeSource::Broker) => format!("{mode} (by ibis mode)"),
        _ => mode.to_string(),
    }
}

fn render(status: &AgentStatus) -> Result<String, std::fmt::Error> {
    let mut text = String::new();
    let broker = if status.broker_connected {
        "connected"
    } else {
        "not answering"
    };
    writeln!(
        text,
        "Agent {}, pid {}: mode {}, policy {}, broker {broker}",
        printable(&status.version),
        status.pid,
        mode(status.mode, status.mode_source),
        status.policy
    )?;
    let mut roles = BTreeMap::<&str, Vec<&str>>::new();
    for hook in status.hooks.iter().filter(|hook| hook.problem.is_none()) {
        roles.entry(&hook.role).or_default().push(&hook.group);
    }
    for (role, groups) in roles {
        writeln!(
            text,
            "{}",
            printable(&format!("Hooks on in the {role}: {}", groups.join(", ")))
        )?;
    }
    for disk in &status.disks {
        render_disk(&mut text, disk)?;
    }
    if !status.jobs.is_empty() {
        let rows = status.jobs.iter().map(|job| {
            let (id, weight) = (job.id.to_string(), job.weight.to_string());
            [
                id,
                weight,
                job.user.clone(),
                job.queue.clone(),
                job.name.clone(),
            ]
        });
        writeln!(text, "\nRunning jobs")?;
        text += &table(["JOB", "WEIGHT", "USER", "QUEUE", "NAME"], rows);
    }
    let of_jobs = status.jobs.iter().flat_map(|job| {
        job.warnings
            .iter()
            .map(|warning| format!("{}: {warning}", job.id))
    });
    let of_hooks = status.hooks.iter().filter_map(|hook| {
        let (role, group, problem) = (&hook.role, &hook.group, hook.problem.as_ref()?);
        Some(format!("the {role}'s {group} hooks are off: {problem}"))
    });
    for warning in status
        .warnings
        .iter()
        .cloned()
        .chain(of_hooks)
        .chain(of_jobs)
    {
        writeln!(text, "warning: {}", printable(&warning))?;
    }
    Ok(text)
}

fn render_disk(text: &mut String, disk: &DiskStatus) -> std::fmt::Result {
    write!(text, "\nDisk {}: ", printable(&disk.name))?;
    if disk.hung {
        writeln!(text, "HUNG; it finishes no requests")?;
    } else if disk.enforcing {
        let latency_ms = disk.latency_seconds * 1e3;
        writeln!(
            text,
            "tenants take turns, at depth {} and {latency_ms:.1} ms",
            disk.depth
        )?;
    } else {
        writeln!(text, "only counting")?;
    }
    writeln!(text, "  holds {}", printable(&disk.dirs.join(", ")))?;
    if disk.errors > 0 {
        writeln!(text, "  I/O errors met by the agent: {}", disk.errors)?;
    }
    if let Some(it) = disk.coverage {
        writeln!(
            text,
            "  unseen by IBIS, at least: {} of {} read, {} of {} written",
            size(it.unseen_read_bytes),
            size(it.read_bytes),
            size(it.unseen_written_bytes),
            size(it.written_bytes),
        )?;
    }
    if !disk.tenants.is_empty() {
        let rows = disk.tenants.iter().map(|tenant| {
            [
                tenant.tenant.to_string(),
                tenant.weight.to_string(),
                tenant.streams.to_string(),
                size(tenant.read_bytes),
                size(tenant.written_bytes),
                size(tenant.backlog_bytes),
                format!("{:.1} s", tenant.waited_seconds),
                terms(tenant),
            ]
        });
        let header = [
            "TENANT", "WEIGHT", "STREAMS", "READ", "WRITTEN", "BACKLOG", "WAITED", "TERMS",
        ];
        *text += &table(header, rows);
    }
    Ok(())
}

fn terms(tenant: &TenantStatus) -> String {
    let rate = |name, rate: Option<u64>| Some(format!("{name} {}/s", size(rate?)));
    let latency = |seconds: f64| format!("latency {:.1} ms", seconds * 1e3);
    let terms = [
        tenant.exempt.then(|| "exempt".to_owned()),
        rate("limit", tenant.limit_bytes_per_second),
        rate("minimum", tenant.floor_bytes_per_second),
        tenant.latency_seconds.map(latency),
    ];
    Vec::from_iter(terms.into_iter().flatten()).join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sick_disk_is_named() {
        let disk = serde_json::from_value(json!({
            "name": "sdb", "dirs": ["/b"], "enforcing": false, "hung": true, "errors": 3,
            "depth": 2, "latency_seconds": 0.0, "tenants": [],
        }));
        let mut text = String::new();
        render_disk(&mut text, &disk.unwrap()).unwrap();
        assert!(text.contains("Disk sdb: HUNG") && text.ends_with("agent: 3\n"));
    }

    #[test]
    fn the_report_lines_up_and_keeps_names_as_text() {
        let status = serde_json::from_value(json!({
            "version": "1.2.3", "pid": 7, "mode": "enforce", "policy": "sfq-d2",
            "broker_connected": true, "warnings": [],
            "hooks": [
                {"role": "datanode", "group": "blocks"}, {"role": "datanode", "group": "scanner"},
                {"role": "nodemanager", "group": "shuffle", "problem": "no sendMap"},
            ],
            "jobs": [{
                "id": "application_1_0002", "name": "sort\u{1b}[2J", "user": "etl", "queue": "root.a",
                "weight": 1, "warnings": ["a bad\nweight"],
            }],
            "disks": [{
                "name": "sda", "dirs": ["/a", "/b"], "enforcing": true, "depth": 2, "latency_seconds": 0.04,
                "coverage": {
                    "read_bytes": 2048, "unseen_read_bytes": 512, "written_bytes": 0, "unseen_written_bytes": 0,
                },
                "tenants": [{
                    "tenant": "application_1_0002", "weight": 0.5, "streams": 6, "read_bytes": 1536,
                    "written_bytes": 3 << 20, "backlog_bytes": 0, "waited_seconds": 2.0,
                    "limit_bytes_per_second": 50 << 20, "latency_seconds": 0.03,
                }],
            }],
        }));
        let expected = "\
Agent 1.2.3, pid 7: mode enforce, policy sfq-d2, broker connected
Hooks on in the datanode: blocks, scanner

Disk sda: tenants take turns, at depth 2 and 40.0 ms
  holds /a, /b
  unseen by IBIS, at least: 512 B of 2.0 KiB read, 0 B of 0 B written
  TENANT              WEIGHT  STREAMS  READ     WRITTEN  BACKLOG  WAITED  TERMS
  application_1_0002  0.5     6        1.5 KiB  3.0 MiB  0 B      2.0 s   limit 50.0 MiB/s, latency 30.0 ms

Running jobs
  JOB                 WEIGHT  USER  QUEUE   NAME
  application_1_0002  1       etl   root.a  sort\u{fffd}[2J
warning: the nodemanager's shuffle hooks are off: no sendMap
warning: application_1_0002: a bad\u{fffd}weight
";
        assert_eq!(render(&status.unwrap()).unwrap(), expected);
    }
}
