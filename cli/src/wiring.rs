//! The arguments and the report that `ibis enable` and `ibis disable` share.

use std::process::ExitCode;

use ibis_settings::Plan;
use serde_json::json;

use crate::{
    conf::{print, warn},
    conf_args::ConfArgs,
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
    json: bool,
}

impl WiringArgs {
    /// Applies or shows the plan. `as_it_is` says why an empty one is empty.
    pub fn carry_out(&self, plan: &Plan, as_it_is: &str) -> anyhow::Result<ExitCode> {
        warn(plan.warnings());
        if !self.dry_run {
            plan.apply()?;
        }
        let report = if self.json {
            let report = json!({
                "dry_run": self.dry_run,
                "changes": plan.changes(),
                "restart": plan.restarts(),
                "warnings": plan.warnings(),
                "diff": self.dry_run.then(|| plan.diff()),
            });
            format!("{report:#}\n")
        } else if plan.changes().is_empty() {
            format!("{as_it_is}; nothing to change.\n")
        } else if self.dry_run {
            plan.diff()
        } else {
            format!(
                "Changed:\n  {}\nRestart each {} that reads this directory.\n",
                plan.changes().join("\n  "),
                in_words(plan.restarts()),
            )
        };
        print(&report)?;
        Ok(ExitCode::SUCCESS)
    }
}

fn in_words(items: &[&str]) -> String {
    match items {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => items.concat(),
    }
}
