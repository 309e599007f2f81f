//! `ibis agent`.

use std::process::ExitCode;

use ibis_node_agent::Error;

use crate::daemon::{self, ALREADY_RUNNING, DaemonArgs};

pub fn run(args: DaemonArgs) -> anyhow::Result<ExitCode> {
    let source = args.conf.source()?;
    match daemon::serve(&args, |shutdown| ibis_node_agent::run(source, shutdown))? {
        Ok(()) => Ok(ExitCode::SUCCESS),
        Err(error @ Error::AlreadyRunning(_)) => {
            eprintln!("ibis: {error}");
            Ok(ALREADY_RUNNING.into())
        }
        Err(error) => Err(error.into()),
    }
}
