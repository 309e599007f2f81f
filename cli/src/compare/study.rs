//! The scenarios that have no victim and no hog, and end in one table.

use std::process::ExitCode;

use anyhow::Result;
use ibis_lab::caught_signal;
use ibis_lab::compare::{Console, Options, study};

use crate::conf::print;
use crate::show::table_of;

pub fn run(options: &Options, console: &dyn Console, json: bool) -> Result<ExitCode> {
    let findings = match (study(options, console), caught_signal()) {
        (Err(_), Some(signal)) => return Ok(ExitCode::from(128 + signal)),
        (outcome, _) => outcome?,
    };
    if let Some(found) = findings {
        print(&match json {
            true => found.json,
            false => format!(
                "{}.\n\n{}",
                found.setting,
                table_of(found.header, found.rows)
            ),
        })?;
    }
    Ok(ExitCode::SUCCESS)
}
