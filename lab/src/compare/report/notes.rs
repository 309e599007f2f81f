//! What the reader of a comparison has to know: what was not run, how each arm was set up, and
//! what the figures cannot show.

use std::collections::BTreeSet;

use super::summary::{Row, Spread, number};
use crate::compare::arm::{Arm, Role};
use crate::compare::results::{Measured, Results};

/// Fewer runs say little about their own spread.
const ENOUGH_RUNS: usize = 3;

pub(super) fn all(results: &Results, rows: &[Row]) -> Vec<String> {
    let mut notes = Vec::new();
    let pending = results.pending().len();
    if pending > 0 {
        notes.push(format!(
            "The comparison is unfinished (runs left: {pending}). The same command resumes it."
        ));
    }
    notes.extend(rows.iter().filter_map(|row| {
        let (label, reason) = (row.arm.label(), row.not_run.as_ref()?);
        Some(format!("{label}: not run, since {reason}."))
    }));
    notes.extend(doubts_about_ibis(results));
    notes.extend(uncertainty(rows));
    if results.baseline() == Arm::IbisOff {
        notes.push(
            "\"IBIS off\" is not stock Hadoop: the hooks are loaded and count bytes, but hold \
             nobody up. Alone and the cgroups arms also ran with IBIS off."
                .to_owned(),
        );
    }
    notes.extend(rows.iter().filter_map(|row| cgroups(results, row.arm)));
    notes.extend(beyond_the_cpu(results, rows));
    if let Some(trace) = &results.subject.trace {
        let source = trace.file.as_ref().map_or_else(
            || "generated, and are nobody's real ones".to_owned(),
            |file| format!("spread over the {} of {file}", trace.jobs_in_all),
        );
        notes.push(format!(
            "The victim's {} jobs are {source}. Their sizes and gaps are scaled to this machine.",
            trace.jobs.len()
        ));
    }
    if results.lab_disk.is_some_and(|disk| disk.is_slow_disk) && !results.subject.is_metadata {
        notes.push(
            "The throttled disk has no seeks, and separate budgets for reads, for writes and for \
             a capped hog's own I/O. So a total can pass its speed, which favours the cgroup throttle."
                .to_owned(),
        );
    }
    notes
}

fn uncertainty(rows: &[Row]) -> Vec<String> {
    if rows.iter().any(|row| (1..ENOUGH_RUNS).contains(&row.runs)) {
        return vec![format!(
            "An arm has fewer than {ENOUGH_RUNS} good runs, so a difference may be chance."
        )];
    }
    let ibis = rows.iter().find(|row| row.arm == Arm::Ibis);
    let rivals = rows
        .iter()
        .filter(|it| it.arm.has_hog() && it.arm != Arm::Ibis);
    let overlap = |row: &Row| {
        let (ours, theirs) = (ibis?.victim_seconds?, row.victim_seconds?);
        (ours.least <= theirs.most && theirs.least <= ours.most).then(|| {
            let label = row.arm.label();
            format!("IBIS against {label} is unresolved: the victim's times overlap.")
        })
    };
    rivals.filter_map(overlap).collect()
}

fn beyond_the_cpu(results: &Results, rows: &[Row]) -> Option<String> {
    let slowdown = |arm| {
        Some(
            rows.iter()
                .find(|it| it.arm == arm)?
                .slowdown_percent?
                .median,
        )
    };
    let beyond = slowdown(Arm::Ibis)? - slowdown(Arm::CpuRival)?;
    let runs = results.measured(Arm::CpuRival).into_iter();
    Some(format!(
        "The CPU-only rival was given {} cores: what the hog, the daemons and IBIS itself used beside \
         the victim. Beyond that rival's, the slowdown under IBIS is {} points.",
        number(Spread::of(runs.filter_map(|it| it.rival_cores))?.median, 2),
        number(beyond, 0)
    ))
}

fn doubts_about_ibis(results: &Results) -> BTreeSet<String> {
    let (mut doubts, runs) = (BTreeSet::new(), results.measured(Arm::Ibis));
    for tenants in runs.iter().filter_map(|run| run.tenants.as_ref()) {
        for (role, seen) in Role::BOTH.into_iter().zip(tenants) {
            let (name, asked) = (role.name(), results.subject.weights[role as usize]);
            if results.subject.is_metadata && seen.calls == 0 {
                doubts.insert(format!(
                    "In a run, IBIS scheduled no NameNode call of the {name}'s. That takes \
                     ibis.metadata.enabled, and a caller context that names the application."
                ));
            } else if !results.subject.is_metadata && seen.bytes == 0 {
                doubts.insert(format!(
                    "In a run, IBIS saw no I/O of the {name}'s, so its weight did nothing. A job \
                     has to print \"Submitted application ID\", or else have `local = true`."
                ));
            } else if let Some(weight) = seen.weight.filter(|&it| it != asked) {
                doubts.insert(format!(
                    "In a run, IBIS gave the {name} weight {weight}, and not {asked}."
                ));
            }
        }
        if let [Some(victim), Some(hog)] = tenants.each_ref().map(|it| it.queue.as_ref())
            && victim != hog
        {
            doubts.insert(format!(
                "The victim ran in the queue {victim} and the hog in {hog}, so the queues' shares \
                 divided the disks, and not the jobs' weights."
            ));
        }
    }
    doubts
}

fn cgroups(results: &Results, arm: Arm) -> Option<String> {
    let runs = results.measured(arm);
    let settings = runs.iter().filter_map(|run| run.cgroups.as_ref());
    let settings = BTreeSet::from_iter(settings.map(|it| it.setting.as_str()));
    let share = |run: &&Measured| {
        let total = run.per_second(|disk| disk.bytes)? * run.counted_seconds;
        Some(100.0 * run.cgroups.as_ref()?.hog_bytes as f64 / total.max(1.0))
    };
    let share = Spread::of(runs.iter().filter_map(share))?.median;
    Some(format!(
        "{}: {}. The kernel charged {}% of the disks' bytes to the hog's cgroup. What the DataNode \
         and the shuffle service do for a job is never charged to it.",
        arm.label(),
        Vec::from_iter(settings).join("; "),
        number(share.min(100.0), 1)
    ))
}
