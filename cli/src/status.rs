//! `ibis status`: what this node's agent is doing.

use std::{collections::BTreeMap, fmt::Write, process::ExitCode, time::Duration};

use anyhow::Context;
use ibis_protocol::status::{AgentStatus, DiskStatus, STATUS_PATH, TenantStatus};
use ibis_settings::Settings;

use crate::{conf::print, conf_args::ConfArgs};

const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    conf: ConfArgs,

    /// Ask this agent, in place of the one at ibis.agent.http-address
    #[arg(long, value_name = "HOST:PORT")]
    agent: Option<String>,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let address = match args.agent {
        Some(address) => address,
        None => Settings::load(&args.conf.source()?)?.agent.http_address,
    };
    let status = fetch(&address).map_err(|error| {
        anyhow::anyhow!(
            "no agent answers at {address} (ibis.agent.http-address): {}. The DataNode starts \
             one after `ibis enable` and a restart; `ibis agent` starts one by hand",
            error.root_cause()
        )
    })?;
    if args.json {
        print(&(serde_json::to_string_pretty(&status)? + "\n"))?;
    } else {
        print(&render(&status)?)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn fetch(address: &str) -> anyhow::Result<AgentStatus> {
    let client = reqwest::blocking::Client::builder()
        .no_proxy()
        .timeout(TIMEOUT)
        .build()?;
    let response = client
        .get(format!("http://{address}{STATUS_PATH}"))
        .send()?;
    response
        .error_for_status()?
        .json()
        .context("its reply is no agent's status")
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
        status.mode,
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
    if disk.enforcing {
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

fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let mut lines = vec![header.map(str::to_owned)];
    lines.extend(rows.map(|row| row.map(|cell| printable(&cell))));
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    let render = |line: &[String; N]| {
        let cells = line
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("  {cell:width$}"));
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    lines.iter().map(render).collect()
}

/// Names come from users, and must not drive the terminal.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

fn size(bytes: u64) -> String {
    let units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    match bytes.max(1).ilog(1024) {
        0 => format!("{bytes} B"),
        power => format!(
            "{:.1} {}",
            bytes as f64 / 1024_f64.powi(power as i32),
            units[power as usize]
        ),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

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
