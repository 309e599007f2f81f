//! `ibis set`: changes a running job.

use std::process::ExitCode;

use ibis_protocol::{
    Weight,
    broker::{OVERRIDES_PATH, OtherTenant},
};
use ibis_settings::{Settings, UnitError, parse_latency, parse_rate};
use reqwest::Method;
use serde_json::json;

use crate::{
    conf::{print, warn},
    conf_args::ConfArgs,
    remote::ask_broker,
    show::{printable, terms},
};

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("change").required(true).multiple(true)))]
pub struct Args {
    /// An application id, a MapReduce job id, or another name from `ibis status`
    job: String,

    /// Its claim on contended disks, such as 32 or 0.5
    #[arg(long, value_name = "N", group = "change", allow_hyphen_values = true)]
    weight: Option<Weight>,

    /// The least that it gets over the whole cluster, such as 100m, or none
    #[arg(long, value_name = "RATE", group = "change", value_parser = rate, allow_hyphen_values = true)]
    bandwidth: Option<String>,

    /// The most that it gets over the whole cluster, such as 300m, or none
    #[arg(long, value_name = "RATE", group = "change", value_parser = rate, allow_hyphen_values = true)]
    limit: Option<String>,

    /// A target for its small requests, such as 20ms, or none
    #[arg(long, value_name = "TIME", group = "change", value_parser = latency, allow_hyphen_values = true)]
    latency: Option<String>,

    /// Undo what `ibis set` has done to it so far
    #[arg(long, group = "change")]
    reset: bool,

    #[command(flatten)]
    conf: ConfArgs,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn checked<T>(text: &str, parse: fn(&str) -> Result<T, UnitError>) -> Result<String, UnitError> {
    if !text.trim().eq_ignore_ascii_case("none") {
        parse(text)?;
    }
    Ok(text.to_owned())
}

fn rate(text: &str) -> Result<String, UnitError> {
    checked(text, parse_rate)
}

fn latency(text: &str) -> Result<String, UnitError> {
    checked(text, parse_latency)
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let settings = Settings::load(&args.conf.source()?)?;
    let policy = json!({
        "weight": args.weight, "bandwidth": args.bandwidth, "limit": args.limit, "latency": args.latency,
    });
    let request = json!({"tenant": args.job, "reset": args.reset, "policy": policy});
    let job: OtherTenant = ask_broker(&settings, Method::POST, OVERRIDES_PATH, Some(request))?;
    warn(&Vec::from_iter(job.warnings.iter().map(|it| printable(it))));
    match args.json {
        true => print(&format!("{:#}\n", json!(job)))?,
        false => print(&format!("{}: {}\n", job.tenant, terms(&job.granted)))?,
    }
    Ok(ExitCode::SUCCESS)
}
