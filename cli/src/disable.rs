//! `ibis disable`: takes IBIS out of a conf directory.

use std::process::ExitCode;

use ibis_settings::Plan;

use crate::wiring::WiringArgs;

pub fn run(args: WiringArgs) -> anyhow::Result<ExitCode> {
    args.carry_out(&Plan::disable(&args.conf.source()?)?, "IBIS is not enabled")
}
