//! `ibis mode`: the staged rollout, and the off switch.

use std::{
    process::ExitCode,
    thread,
    time::{Duration, Instant},
};

use anyhow::Context;
use ibis_protocol::{
    Mode, ModeSource,
    broker::{MODE_PATH, ModeRequest, ModeResult},
    status::AgentStatus,
};
use ibis_settings::Settings;
use reqwest::Method;
use serde_json::json;

use crate::{
    conf::{print, warn},
    conf_args::ConfArgs,
    remote::{agent_status, ask_broker},
    show::printable,
};

const LOCAL_WITHIN: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub struct Args {
    /// enforce, observe or off
    #[arg(required_unless_present = "reset")]
    mode: Option<Mode>,

    /// Only these nodes, by the names in `ibis status`, with commas between
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    nodes: Option<Vec<String>>,

    /// Hold this node in that mode whatever the broker says. Needs no broker
    #[arg(long, conflicts_with = "nodes")]
    local: bool,

    /// Go back to ibis.mode in the site files or, with --local, lift the override
    #[arg(long, conflicts_with = "mode")]
    reset: bool,

    #[command(flatten)]
    conf: ConfArgs,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let settings = Settings::load(&args.conf.source()?)?;
    let result = match args.local {
        true => switch_locally(&settings, args.mode)?,
        false => {
            let names = |list: Vec<String>| {
                list.iter()
                    .flat_map(|it| it.split_whitespace())
                    .map(String::from)
                    .collect()
            };
            let request = ModeRequest {
                mode: args.mode,
                nodes: args.nodes.map(names),
            };
            ask_broker(&settings, Method::PUT, MODE_PATH, Some(json!(request))).context(
                "cannot switch the cluster (on each node, `ibis mode MODE --local` needs no broker)",
            )?
        }
    };
    warn(&Vec::from_iter(
        result.warnings.iter().map(|it| printable(it)),
    ));
    match args.json {
        true => print(&format!("{:#}\n", json!(result)))?,
        false => print(&render(&result, args.mode))?,
    }
    Ok(
        match result.silent.is_empty() && result.overridden.is_empty() {
            true => ExitCode::SUCCESS,
            false => ExitCode::FAILURE,
        },
    )
}

fn switch_locally(settings: &Settings, mode: Option<Mode>) -> anyhow::Result<ModeResult> {
    let socket = &settings.agent.socket;
    ibis_node_agent::override_mode(socket, mode).with_context(|| {
        format!(
            "cannot write beside {}; run this as the agent's user or as root",
            socket.display()
        )
    })?;
    let has_switched = |status: &AgentStatus| {
        (status.mode_source == Some(ModeSource::Local)).then_some(status.mode) == mode
    };
    let (deadline, mut result) = (Instant::now() + LOCAL_WITHIN, ModeResult::default());
    loop {
        match agent_status(&settings.agent.http_address) {
            Ok(status) if has_switched(&status) => result.switched.push(status.node),
            Ok(_) if Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(50));
                continue;
            }
            Ok(_) => {
                anyhow::bail!("the agent has not switched; it obeys only its own user and root")
            }
            Err(_) => result.silent.push(settings.agent.http_address.clone()),
        }
        return Ok(result);
    }
}

fn render(result: &ModeResult, mode: Option<Mode>) -> String {
    let count = result.switched.len();
    let nodes = if count == 1 { "node" } else { "nodes" };
    let mut text = match mode {
        Some(mode) => format!("{count} {nodes} switched to {mode}\n"),
        None => format!("{count} {nodes} reset\n"),
    };
    for (names, what) in [
        (&result.overridden, "Held by a local override"),
        (
            &result.silent,
            "Did not answer, and will switch on coming back",
        ),
    ] {
        if !names.is_empty() {
            text += &format!("{what}: {}\n", printable(&names.join(", ")));
        }
    }
    text
}
