//! `ibis blame`: which job waited how long, on which disk, behind whom.

mod calls;
pub mod scope;
pub mod text;

use std::process::ExitCode;

use ibis_protocol::{Tenant, blame::Question};
use serde_json::json;

use self::scope::ScopeArgs;
use crate::conf::{print, warn};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    scope: ScopeArgs,

    /// Show only what concerns this job, running or finished; exit 1 if there is nothing
    #[arg(long, value_name = "JOB", value_parser = name)]
    job: Option<Tenant>,

    /// How far to look back, from 1s to 24h [default: 5m, or 24h with --job]
    #[arg(long, value_name = "TIME", value_parser = seconds)]
    since: Option<u32>,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn name(text: &str) -> Result<Tenant, &'static str> {
    let name = Some(Tenant::from(text.to_owned())).filter(|it| it.as_str() == text);
    name.ok_or("expected a name of 1 to 256 bytes, with no control characters")
}

/// In Hadoop's units. A bare number is seconds.
pub fn seconds(text: &str) -> Result<u32, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let units = [('s', 1), ('m', 60), ('h', 3600), ('d', 24 * 3600)].into_iter();
    let mut given = units.filter_map(|(unit, seconds)| Some((text.strip_suffix(unit)?, seconds)));
    let (number, unit) = given.next().unwrap_or((text.as_str(), 1));
    (number.parse::<u32>().ok())
        .and_then(|number| number.checked_mul(unit))
        .filter(|seconds| (1..=Question::MAX_SECONDS).contains(seconds))
        .ok_or("expected a time from 1s to 24h, as a whole number and a unit, such as 90s or 10m")
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let usual = match args.job {
        Some(_) => Question::MAX_SECONDS,
        None => Question::default().seconds,
    };
    let question = Question {
        seconds: args.since.unwrap_or(usual),
        job: args.job.clone(),
        ..Question::default()
    };
    let scope = args.scope.resolve()?;
    let blame = scope.blame(question.clone())?;
    let calls = calls::ask(&scope, &question);
    anyhow::ensure!(
        blame.nodes > 0 || calls.is_some(),
        "no agent answered, so nothing is known; `ibis status --cluster` lists the nodes"
    );
    let mut json = json!(blame);
    if let Some(calls) = &calls {
        json["metadata"] = json!(calls);
    }
    print(&match args.json {
        true => format!("{json:#}\n"),
        false => text::render(&blame) + &calls.as_ref().map(calls::render).unwrap_or_default(),
    })?;
    let Some(job) = args
        .job
        .filter(|_| blame.jobs.is_empty() && calls.is_none())
    else {
        return Ok(ExitCode::SUCCESS);
    };
    let finding = match blame.truncated || !blame.silent_nodes.is_empty() {
        true => "was found, but a node or a small job may be missing from this history",
        false => "used these disks in that time",
    };
    warn(&[format!("no job named {:?} {finding}", job.as_str())]);
    Ok(ExitCode::FAILURE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_take_hadoop_s_units_up_to_a_day() {
        for (text, expected) in [
            ("90", 90),
            ("90s", 90),
            (" 5M ", 300),
            ("24h", 86_400),
            ("1d", 86_400),
        ] {
            assert_eq!(seconds(text), Ok(expected), "{text}");
        }
        for text in [
            "",
            "0",
            "25h",
            "1.5h",
            "-1s",
            "100ms",
            "1h30m",
            "4294967295d",
            "é",
        ] {
            assert!(seconds(text).is_err(), "{text}");
        }
    }
}
