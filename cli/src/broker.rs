//! `ibis broker`: the cluster's jobs, totals and policies, in the foreground.

use std::process::ExitCode;

use ibis_broker::{Broker, Error};
use ibis_settings::Settings;

use crate::daemon::{self, ALREADY_RUNNING, DaemonArgs};

pub fn run(args: DaemonArgs) -> anyhow::Result<ExitCode> {
    let source = args.conf.source()?;
    let settings = Settings::load(&source)?;
    if settings.broker.addresses.is_empty() {
        crate::conf::warn(&settings.warnings);
        anyhow::bail!(
            "the broker has no address, since no ResourceManager's host is known; set \
             ibis.broker.address"
        );
    }
    let ended = daemon::serve(&args, async |shutdown| {
        for warning in &settings.warnings {
            tracing::warn!("{warning}");
        }
        let broker = Broker::bind(settings).await?;
        broker.follow(source)?;
        tracing::info!("listening at {}", broker.address());
        broker.serve(shutdown).await
    })?;
    match ended {
        Ok(()) => Ok(ExitCode::SUCCESS),
        Err(error @ Error::AlreadyRunning(_)) => {
            eprintln!("ibis: {error}");
            Ok(ExitCode::from(ALREADY_RUNNING))
        }
        Err(error) => Err(error.into()),
    }
}
