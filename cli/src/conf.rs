//! `ibis conf`: what the site files say.

use std::{
    io::{self, ErrorKind, IsTerminal, Write},
    process::ExitCode,
};

use anyhow::Context;
use ibis_settings::{Configuration, Settings};
use serde_json::json;

use crate::conf_args::ConfArgs;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    question: Question,

    #[command(flatten)]
    conf: ConfArgs,

    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Question {
    /// Print what Hadoop's Configuration.get would; exit 1 if the key is unset
    Get {
        /// Any key, such as dfs.datanode.data.dir
        key: String,
    },
    /// Check the ibis.* settings and print each, with defaults filled in
    Show,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let source = args.conf.source()?;
    match args.question {
        Question::Get { key } => get(&Configuration::load(&source)?, &key, args.json),
        Question::Show => show(&Settings::load(&source)?, args.json),
    }
}

fn get(conf: &Configuration, key: &str, json: bool) -> anyhow::Result<ExitCode> {
    warn(conf.warnings());
    let value = conf.get(key)?;
    if json {
        print(&format!("{}\n", json!({ "key": key, "value": value })))?;
    } else if let Some(value) = &value {
        // A script gets the exact value, and a terminal nothing that would drive it.
        let unsafe_here = |c: char| c.is_control() && !"\t\n".contains(c);
        match io::stdout().is_terminal() {
            true => print(&(value.replace(unsafe_here, "\u{fffd}") + "\n"))?,
            false => print(&format!("{value}\n"))?,
        }
    }
    Ok(if value.is_some() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn show(settings: &Settings, json: bool) -> anyhow::Result<ExitCode> {
    warn(&settings.warnings);
    let fixed = settings.entries().into_iter();
    let entries = (fixed.map(|(key, value)| (key.to_owned(), value)))
        .chain(settings.named.entries().iter().cloned());
    if json {
        let values: serde_json::Map<_, _> =
            entries.map(|(key, value)| (key, value.into())).collect();
        print(&format!(
            "{:#}\n",
            json!({ "settings": values, "warnings": settings.warnings })
        ))?;
    } else {
        print(
            &entries
                .map(|(key, value)| format!("{key}={value}\n"))
                .collect::<String>(),
        )?;
    }
    Ok(ExitCode::SUCCESS)
}

/// Writes to stdout. A reader that has left, like `head`, is no error.
pub fn print(text: &str) -> anyhow::Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to stdout"),
    }
}

pub fn warn(warnings: &[String]) {
    for warning in warnings {
        // With stderr gone there is nowhere left to complain.
        let _ = writeln!(io::stderr(), "ibis: warning: {warning}");
    }
}

/// Prints the warnings that came with a bad setting, if that is what `error` is.
pub fn warn_beside(error: &anyhow::Error) {
    let bad_setting = match error.downcast_ref() {
        Some(ibis_node_agent::Error::Settings(error)) => Some(error),
        _ => error.downcast_ref::<ibis_settings::Error>(),
    };
    warn(bad_setting.map_or(&[], ibis_settings::Error::warnings));
}
