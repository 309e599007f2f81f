//! `ibis compare placement`, and its simulated twin.

use std::process::ExitCode;

use anyhow::Result;
use ibis_lab::{
    caught_signal,
    compare::{
        Console, Options,
        placement::{self, Case},
    },
};

use crate::{conf::print, show::table};

pub fn run(options: &Options, console: &dyn Console, json: bool) -> Result<ExitCode> {
    let findings = match (placement::measure(options, console), caught_signal()) {
        (Err(_), Some(signal)) => return Ok(ExitCode::from(128 + signal)),
        (outcome, _) => outcome?,
    };
    if let Some(findings) = findings {
        let rows = findings.cases.iter().map(Case::cells);
        print(&match json {
            true => serde_json::to_string_pretty(&findings)? + "\n",
            false => format!("{}.\n\n{}", findings.setting, table(Case::HEADER, rows)),
        })?;
    }
    Ok(ExitCode::SUCCESS)
}
