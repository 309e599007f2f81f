//! The plan and what came of it, as JSON and as text.

use std::collections::BTreeMap;

use ibis_scheduler::migration::{Goals, Hindrance, Plan, Reason};
use serde::Serialize;

use super::{
    moving::{Outcome, State},
    survey::Survey,
};
use crate::show::{count, percent, printable, size, table, time};

/// The text has this many of each list. JSON has all.
const ROWS: usize = 20;
const CAUSES: usize = 5;

#[derive(Serialize)]
pub struct Report {
    version: u32,
    dry_run: bool,
    hot_disks: usize,
    full_volumes: usize,
    planned_bytes: u64,
    /// Of the moves that are `copied` or `moved`.
    moved_bytes: u64,
    seconds: Option<f64>,
    /// `None` if nothing moves for heat.
    expected: Option<Gain>,
    /// Those that are hot or full, and then those that the plan changes.
    volumes: Vec<VolumeRow>,
    moves: Vec<MoveRow>,
    /// How many replicas stay, by cause.
    left: BTreeMap<&'static str, usize>,
    warnings: Vec<String>,
    error: Option<String>,
    #[serde(skip)]
    hindrances: Vec<String>,
}

#[derive(Serialize)]
struct Gain {
    peak_load_before: f64,
    peak_load_after: f64,
    /// For reads that the busiest of those disks holds back. 0.25 is 25% more.
    throughput_gain: f64,
}

#[derive(Serialize)]
struct VolumeRow {
    node: String,
    storage_id: String,
    dir: Option<String>,
    hot: bool,
    full: bool,
    load: Option<f64>,
    load_after: Option<f64>,
    fullness: f64,
    fullness_after: f64,
}

#[derive(Serialize)]
struct MoveRow {
    block: String,
    bytes: u64,
    reason: &'static str,
    load: f64,
    from: String,
    to: String,
    state: State,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<String>,
}

/// Its name in JSON, and its words.
fn names(hindrance: Hindrance) -> (&'static str, &'static str) {
    match hindrance {
        Hindrance::ReadOnce => ("read-once", "read only once"),
        Hindrance::NoGain => ("no-gain", "not worth moving (--payback)"),
        Hindrance::MovedLately => ("moved-lately", "moved there lately (--rest)"),
        Hindrance::OneAtATime => ("one-at-a-time", "of a block that is being moved already"),
        Hindrance::Unsettled => ("unsettled", "of a block with a node out of service"),
        Hindrance::NoPlace => ("no-place", "with no node that has room and keeps the racks"),
        Hindrance::Budget => ("budget", "beyond the plan's size (--max-bytes)"),
    }
}

fn volume_rows(survey: &Survey, plan: &Plan, goals: &Goals) -> Vec<VolumeRow> {
    let (layout, hot) = (&survey.layout, survey.layout.hot_disks(goals));
    let full = layout.full_volumes(goals);
    let volumes = layout.volumes.iter().zip(&survey.volumes).enumerate();
    let rows = volumes.map(|(index, (volume, name))| VolumeRow {
        node: survey.nodes[volume.node].address.clone(),
        storage_id: name.storage_id.clone(),
        dir: name.dir.clone(),
        hot: hot.contains_key(&volume.disk),
        full: full.binary_search(&index).is_ok(),
        load: layout.disks[volume.disk].load,
        load_after: plan.loads[volume.disk],
        fullness: volume.fullness(),
        fullness_after: plan.fullness[index],
    });
    let mut rows =
        Vec::from_iter(rows.filter(|it| it.hot || it.full || it.fullness != it.fullness_after));
    rows.sort_by(|a, b| {
        let by_load = b.load.unwrap_or(0.0).total_cmp(&a.load.unwrap_or(0.0));
        (b.full, b.hot).cmp(&(a.full, a.hot)).then(by_load)
    });
    rows
}

impl Report {
    pub fn new(
        survey: &Survey,
        plan: &Plan,
        goals: &Goals,
        dry_run: bool,
        warnings: Vec<String>,
    ) -> Self {
        let layout = &survey.layout;
        let moves = plan.moves.iter().map(|it| MoveRow {
            block: format!("blk_{}", layout.blocks[it.block].id),
            bytes: layout.blocks[it.block].bytes,
            reason: match it.reason {
                Reason::Full => "full",
                Reason::Hot => "hot",
            },
            load: it.load,
            from: survey.nodes[layout.volumes[it.from].node].address.clone(),
            to: survey.nodes[it.to].address.clone(),
            state: State::Planned,
            cause: None,
        });
        let left = || (plan.hindrances.iter()).map(|(&why, &many)| (names(why), many));
        Self {
            version: 1,
            dry_run,
            hot_disks: layout.hot_disks(goals).len(),
            full_volumes: layout.full_volumes(goals).len(),
            planned_bytes: plan.bytes,
            moved_bytes: 0,
            seconds: None,
            expected: plan.peaks(layout).map(|(before, after)| Gain {
                peak_load_before: before,
                peak_load_after: after,
                throughput_gain: before / after.max(f64::EPSILON) - 1.0,
            }),
            volumes: volume_rows(survey, plan, goals),
            moves: moves.collect(),
            left: left().map(|(names, many)| (names.0, many)).collect(),
            hindrances: (left().map(|(names, many)| format!("{many} {}", names.1))).collect(),
            warnings,
            error: None,
        }
    }

    pub fn record(&mut self, outcome: Outcome) {
        for (row, (state, cause)) in self.moves.iter_mut().zip(outcome.states) {
            (row.state, row.cause) = (state, cause);
            self.moved_bytes +=
                row.bytes * u64::from(matches!(state, State::Copied | State::Moved));
        }
        (self.seconds, self.error) = (Some(outcome.seconds), outcome.error);
    }

    pub fn has_failures(&self) -> bool {
        self.error.is_some() || self.in_state(State::Failed) > 0
    }

    fn in_state(&self, state: State) -> usize {
        self.moves.iter().filter(|it| it.state == state).count()
    }

    pub fn headline(&self) -> String {
        let found = format!(
            "Found {} and {}",
            count(self.hot_disks, "hot disk"),
            count(self.full_volumes, "nearly full volume")
        );
        match self.moves.len() {
            0 => format!("{found}. Nothing is to be moved."),
            moves => format!(
                "{found}. The plan moves {}, {}.",
                count(moves, "replica"),
                size(self.planned_bytes)
            ),
        }
    }

    pub fn render(&self) -> String {
        let mut text = self.headline() + "\n";
        if let Some(gain) = &self.expected {
            text += &format!(
                "The busiest of these disks should go from {} to {}, so reads that it holds back \
                 can be up to {} faster.\n",
                percent(gain.peak_load_before),
                percent(gain.peak_load_after),
                percent(gain.throughput_gain)
            );
        }
        text += &self.tables();
        let mut notes = Vec::from_iter(self.seconds.map(|it| self.result(it)));
        if !self.hindrances.is_empty() {
            notes.push(format!(
                "Replicas that stay: {}.",
                self.hindrances.join("; ")
            ));
        }
        let causes = self.moves.iter().filter_map(|it| {
            let (block, to, cause) = (&it.block, &it.to, it.cause.as_ref()?);
            Some(format!("{block} to {to}: {cause:.300}"))
        });
        notes.extend(causes.take(CAUSES));
        notes.extend(self.warnings.iter().map(|it| format!("Warning: {it}")));
        notes.extend(self.error.iter().map(|it| format!("Cut short: {it}")));
        notes.extend((self.dry_run).then(|| "This was a dry run: nothing was changed.".to_owned()));
        let lines = notes.iter().flat_map(|it| it.lines());
        let notes = String::from_iter(lines.map(|it| printable(it) + "\n"));
        text + if notes.is_empty() { "" } else { "\n" } + &notes
    }

    fn tables(&self) -> String {
        let rest = |all: usize| match all.saturating_sub(ROWS) {
            0 => String::new(),
            more => format!("  and {more} more, which --json lists\n"),
        };
        let load = |load: Option<f64>| load.map_or("-".to_owned(), percent);
        let volumes = self.volumes.iter().take(ROWS).map(|it| {
            [
                it.node.clone(),
                it.dir.as_ref().unwrap_or(&it.storage_id).clone(),
                load(it.load),
                load(it.load_after),
                percent(it.fullness),
                percent(it.fullness_after),
            ]
        });
        let moves = self.moves.iter().take(ROWS).map(|it| {
            let [block, from, to] = [&it.block, &it.from, &it.to].map(String::clone);
            [block, size(it.bytes), it.reason.into(), from, to]
        });
        let mut text = String::new();
        if !self.volumes.is_empty() {
            let header = ["NODE", "VOLUME", "BUSY", "AFTER", "FULL", "AFTER"];
            text += &format!("\n{}{}", table(header, volumes), rest(self.volumes.len()));
        }
        if self.dry_run && !self.moves.is_empty() {
            let header = ["BLOCK", "SIZE", "WHY", "FROM", "TO"];
            text += &format!("\n{}{}", table(header, moves), rest(self.moves.len()));
        }
        text
    }

    fn result(&self, seconds: f64) -> String {
        let others = [
            (
                State::Copied,
                "copied, with the old replica not yet seen to go",
            ),
            (State::Begun, "left to the DataNodes to finish"),
            (State::Skipped, "skipped"),
            (State::Failed, "failed"),
            (State::Planned, "not begun"),
        ];
        let others = (others.iter()).filter_map(|&(state, words)| {
            let many = Some(self.in_state(state)).filter(|&it| it > 0)?;
            Some(format!("; {many} {words}"))
        });
        format!(
            "{} in {}: {} moved{}.",
            size(self.moved_bytes),
            time(seconds),
            count(self.in_state(State::Moved), "replica"),
            String::from_iter(others)
        )
    }
}
