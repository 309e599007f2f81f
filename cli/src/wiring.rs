//! What `ibis enable`, `disable` and `doctor` share.

use std::{env, path::PathBuf, process::ExitCode};

use anyhow::Context;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use ibis_settings::{Plan, Role};
use serde_json::json;

use crate::{
    conf::{print, warn},
    conf_args::ConfArgs,
    enable::credentials::Outcome,
};

#[derive(clap::Args)]
pub struct WiringArgs {
    #[command(flatten)]
    pub conf: ConfArgs,

    /// Print the edits as a unified diff, and write nothing
    #[arg(long)]
    dry_run: bool,

    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

impl WiringArgs {
    /// Applies or shows the plan, and then `credentials`, which is told whether this is a dry run.
    /// `as_it_is` says why nothing changes, if so.
    pub fn carry_out(
        &self,
        plan: &Plan,
        credentials: impl FnOnce(bool) -> Outcome,
        as_it_is: &str,
    ) -> anyhow::Result<ExitCode> {
        warn(plan.warnings());
        if !self.dry_run {
            plan.apply()?;
        }
        let Outcome { change, warning } = credentials(self.dry_run);
        warn(warning.as_slice());
        let changes = [plan.changes(), change.as_slice()].concat();
        let report = if self.json {
            let warnings = [plan.warnings(), warning.as_slice()].concat();
            let report = json!({
                "dry_run": self.dry_run,
                "changes": changes,
                "restart": plan.restarts(),
                "warnings": warnings,
                "diff": self.dry_run.then(|| plan.diff()),
            });
            format!("{report:#}\n")
        } else if changes.is_empty() {
            format!("{as_it_is}; nothing to change.\n")
        } else if self.dry_run {
            // Secrets are in no diff, and `patch` passes over a line like this.
            let note = change.map(|change| format!("# {change}\n"));
            plan.diff() + &note.unwrap_or_default()
        } else if plan.changes().is_empty() {
            format!("Changed:\n  {}\n", changes.join("\n  "))
        } else {
            format!(
                "Changed:\n  {}\nRestart each {} that reads this directory.\n",
                changes.join("\n  "),
                in_words(plan.restarts()),
            )
        };
        print(&report)?;
        Ok(ExitCode::SUCCESS)
    }
}

/// The directory that holds this program's `bin/`, and `lib/`.
pub fn own_dist() -> anyhow::Result<PathBuf> {
    let program = env::current_exe().context("cannot tell where this program is")?;
    let dist = program.ancestors().nth(2).map(PathBuf::from);
    dist.context("this program is not in a bin/ directory")
}

pub fn role_parser() -> impl TypedValueParser<Value = Role> {
    PossibleValuesParser::new(Role::every().map(Role::name))
        .try_map(|name| Role::named(&name).ok_or("no such role"))
}

/// Naming none means all.
pub fn roles_or_all(named: &[Role]) -> Vec<Role> {
    let is_meant = |role: &Role| named.is_empty() || named.contains(role);
    Role::every().filter(is_meant).collect()
}

pub fn in_words(items: &[&str]) -> String {
    match items {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => items.concat(),
    }
}
