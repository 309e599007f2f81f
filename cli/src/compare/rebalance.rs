//! `ibis compare rebalance`: skewed reads with and without migration.

use std::process::ExitCode;

use anyhow::Result;
use ibis_lab::caught_signal;
use ibis_lab::compare::rebalance::{self, Case};
use ibis_lab::compare::{Console, Options};

use crate::conf::print;
use crate::show::table;

pub fn run(options: &Options, console: &dyn Console, json: bool) -> Result<ExitCode> {
    let findings = match (rebalance::measure(options, console), caught_signal()) {
        (Err(_), Some(signal)) => return Ok(ExitCode::from(128 + signal)),
        (outcome, _) => outcome?,
    };
    if let Some(findings) = findings {
        let rows = table(Case::HEADER, findings.cases.iter().map(Case::cells));
        print(&match json {
            true => serde_json::to_string_pretty(&findings)? + "\n",
            false => format!("{}.\n\n{rows}", findings.setting),
        })?;
    }
    Ok(ExitCode::SUCCESS)
}
