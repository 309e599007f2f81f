//! `ibis enable`: wires IBIS into a conf directory.

use std::{env, process::ExitCode};

use anyhow::Context;
use ibis_settings::Plan;

use crate::wiring::WiringArgs;

pub fn run(args: WiringArgs) -> anyhow::Result<ExitCode> {
    let program = env::current_exe().context("cannot tell where this program is")?;
    let dist = program
        .ancestors()
        .nth(2)
        .context("this program is not in a bin/ directory")?;
    args.carry_out(
        &Plan::enable(&args.conf.source()?, dist)?,
        "IBIS is already enabled",
    )
}
