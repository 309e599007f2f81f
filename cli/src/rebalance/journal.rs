//! The recent moves, kept in HDFS so that a run from any host knows them.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use ibis_scheduler::migration::Plan;
use serde::{Deserialize, Serialize};

use super::{mover::Mover, survey::Survey};

const FILE: &str = "/system/ibis-rebalance.json";
const VERSION: u32 = 1;
/// Five of the largest plans, in about 70 MB.
const MAX_ENTRIES: usize = 500_000;
/// A run with a short `--rest` does not make the next one forget.
const KEPT_AT_LEAST: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub block: i64,
    /// The DataNodes' ids.
    pub from: String,
    pub to: String,
    /// Seconds since the Unix epoch.
    at: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Journal {
    version: u32,
    /// The oldest first.
    moves: Vec<Entry>,
    #[serde(skip)]
    rest: Duration,
}

fn now() -> u64 {
    (SystemTime::UNIX_EPOCH.elapsed()).map_or(0, |it| it.as_secs())
}

impl Entry {
    fn is_within(&self, time: Duration) -> bool {
        now().saturating_sub(self.at) < time.as_secs()
    }
}

impl Journal {
    pub fn recall(mover: &mut Mover, rest: Duration) -> Result<Self> {
        let mut read = || {
            let lines = mover.ask(&["recall", FILE])?;
            let text = lines.first().and_then(|fields| fields.get(1));
            Self::parse(text.map(String::as_str), rest)
        };
        read().with_context(|| {
            format!("cannot read {FILE} in HDFS, which can be removed to forget the recent moves")
        })
    }

    fn parse(text: Option<&str>, rest: Duration) -> Result<Self> {
        #[derive(Deserialize)]
        struct Head {
            version: u32,
        }
        let mut moves = Vec::new();
        if let Some(text) = text {
            let Head { version } = serde_json::from_str(text)?;
            ensure!(
                version == VERSION,
                "it has version {version}, and this release reads {VERSION}"
            );
            moves = serde_json::from_str::<Self>(text)?.moves;
        }
        Ok(Self {
            version: VERSION,
            moves,
            rest,
        })
    }

    pub fn recent(&self) -> impl Iterator<Item = &Entry> {
        self.moves.iter().filter(|it| it.is_within(self.rest))
    }

    pub fn add(&mut self, survey: &Survey, plan: &Plan) {
        let (layout, at) = (&survey.layout, now());
        (self.moves).retain(|it| it.is_within(self.rest.max(KEPT_AT_LEAST)));
        self.moves.extend(plan.moves.iter().map(|it| Entry {
            block: layout.blocks[it.block].id,
            from: survey.nodes[layout.volumes[it.from].node].uuid.clone(),
            to: survey.nodes[it.to].uuid.clone(),
            at,
        }));
        self.moves
            .drain(..self.moves.len().saturating_sub(MAX_ENTRIES));
    }

    pub fn store(&self, mover: &mut Mover) -> Result<()> {
        let stored = mover.ask(&["remember", FILE, &serde_json::to_string(self)?]);
        (stored.map(drop))
            .with_context(|| format!("nothing was moved: cannot write {FILE} in HDFS"))
    }
}

#[test]
fn version_1_opens_and_only_its_recent_moves_count() {
    let entry = |block, at| format!(r#"{{"block":{block},"from":"a","to":"b","at":{at}}}"#);
    let moves = [entry(1, now() - 100), entry(i64::MIN, now() - 10)].join(",");
    let (text, rest) = (
        format!(r#"{{"version":1,"moves":[{moves}]}}"#),
        Duration::from_secs(60),
    );
    let journal = Journal::parse(Some(&text), rest).unwrap();
    assert_eq!(
        Vec::from_iter(journal.recent().map(|it| it.block)),
        [i64::MIN]
    );
    assert_eq!(serde_json::to_string(&journal).unwrap(), text);
    let refusal = Journal::parse(Some(r#"{"version":2}"#), rest).unwrap_err();
    assert!(refusal.to_string().contains("version 2"));
    assert!(Journal::parse(Some(""), rest).is_err());
}
