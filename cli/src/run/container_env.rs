//! `ibis container-env`: the variables that a NodeManager's hook adds to each container's.

use std::{
    ffi::OsStr,
    path::Path,
    process::{Command, ExitCode},
};

use anyhow::{Context, ensure};
use ibis_settings::{Configuration, Settings};

use super::{
    library,
    node::{self, PREFIX},
    warn,
};
use crate::{conf::print, conf_args::ConfArgs};

/// YARN expands `{{` and `<CPS>` in a value, and then puts it between a shell's double quotes.
const UNQUOTABLE: &str = "\"$`\\{<";

fn survives_yarn(value: &OsStr) -> Option<&str> {
    let breaks = |c: char| c.is_control() || UNQUOTABLE.contains(c);
    value.to_str().filter(|text| !text.contains(breaks))
}

pub fn run(conf: ConfArgs) -> anyhow::Result<ExitCode> {
    let source = conf.source()?;
    let settings = Settings::load(&source)?;
    let dir = library::directory()?;
    let preload = dir.join(library::NAME);
    try_out(&preload)?;
    let mut variables = node::variables(&settings, |dir| {
        let kept = survives_yarn(dir.as_os_str()).is_some();
        if !kept {
            warn(format_args!(
                "containers' I/O under {dir:?} is not scheduled, as it has one of {UNQUOTABLE}"
            ));
        }
        kept
    });
    let spill_ms = task_timeout_ms(&Configuration::load(&source)?) / 2;
    variables.push((format!("{PREFIX}MAX_SPILL_MS"), spill_ms.to_string().into()));
    let jar = dir.join("ibis-shim.jar");
    variables.push((format!("{PREFIX}JAVA_AGENT"), jar.into()));
    variables.push(("LD_PRELOAD".to_owned(), preload.into()));
    let mut lines = String::new();
    for (name, value) in &variables {
        let problem = || format!("YARN cannot pass on {value:?}, as it has one of {UNQUOTABLE}");
        lines += &format!("{name}={}\n", survives_yarn(value).with_context(problem)?);
    }
    print(&lines)?;
    Ok(ExitCode::SUCCESS)
}

/// The cluster's own. With none, a job may still set one, so Hadoop's default stands in.
fn task_timeout_ms(conf: &Configuration) -> u64 {
    let value = conf.get("mapreduce.task.timeout").ok().flatten();
    let timeout = value.and_then(|it| it.trim().parse().ok());
    timeout.filter(|&ms| ms > 0).unwrap_or(600_000)
}

/// A library that is cut short, or was built for a newer glibc, would stop every container.
fn try_out(library: &Path) -> anyhow::Result<()> {
    let mut shell = Command::new("/bin/sh");
    let output = (shell
        .args(["-c", ":"])
        .env_clear()
        .env("LD_PRELOAD", library))
    .output()
    .context("cannot run /bin/sh")?;
    ensure!(
        output.status.success() && output.stderr.is_empty(),
        "{library:?} does not load ({}) {}",
        output.status,
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}
