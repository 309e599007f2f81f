//! One round of asking the agents for their blocks' heat. Between rounds the broker keeps none.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use ibis_protocol::heat::{DiskHeat, HeatInquiry, HeatReport};

/// An agent that is being watched hears within a second. Commands wait six for an answer.
const ANSWER_WITHIN: Duration = Duration::from_secs(4);
/// However often it is asked, the agents answer no more often than this.
const KEPT_FOR: Duration = Duration::from_secs(6);
/// Divided among the agents. It comes to about 80 MB of JSON.
const ALL_BLOCKS: usize = 1_000_000;
const MOST_BLOCKS: usize = 20_000;
/// For all agents' disks and their volumes' ids.
const ALL_NAME_BYTES: usize = 64 << 20;
pub(crate) const MAX_REPORT_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(crate) struct Census {
    id: u64,
    opened_at: Option<Duration>,
    blocks_each: usize,
    name_bytes: usize,
    awaited: BTreeSet<u64>,
    answers: Vec<Arc<[DiskHeat]>>,
}

impl Census {
    /// Joins the round that is open or has just ended, if there is one.
    pub fn open(&mut self, now: Duration, runs: BTreeSet<u64>) {
        self.on_tick(now);
        if self.opened_at.is_none() {
            self.id += 1;
            self.opened_at = Some(now);
            self.blocks_each = (ALL_BLOCKS / runs.len().max(1)).min(MOST_BLOCKS);
            self.awaited = runs;
        }
    }

    pub fn awaited_from(&self, run: u64) -> Option<HeatInquiry> {
        let (id, blocks) = (self.id, self.blocks_each as u32);
        (self.awaited.contains(&run)).then_some(HeatInquiry { id, blocks })
    }

    /// One that is late, repeated or unasked for changes nothing.
    pub fn on_report(&mut self, mut report: HeatReport) {
        if report.inquiry != self.id || !self.awaited.remove(&report.run) {
            return;
        }
        let mut room = self.blocks_each;
        for disk in &mut report.disks {
            disk.blocks.truncate(room);
            disk.blocks.shrink_to_fit();
            room -= disk.blocks.len();
            let ids = disk.storage_ids.iter().map(|it| size_of_val(it) + it.len());
            self.name_bytes += size_of::<DiskHeat>() + ids.sum::<usize>();
        }
        if self.name_bytes <= ALL_NAME_BYTES {
            self.answers.push(report.disks.into());
        }
    }

    /// `None` while more are worth waiting for.
    pub fn answers(&self, now: Duration) -> Option<Vec<Arc<[DiskHeat]>>> {
        let is_early = self.opened_at.is_some_and(|at| now < at + ANSWER_WITHIN);
        (self.awaited.is_empty() || !is_early).then(|| self.answers.clone())
    }

    pub fn on_tick(&mut self, now: Duration) {
        if self.opened_at.is_some_and(|at| now >= at + KEPT_FOR) {
            *self = Self {
                id: self.id,
                ..Self::default()
            };
        }
    }
}

#[test]
fn a_large_cluster_is_asked_for_little_and_a_silent_agent_is_not_waited_for() {
    let (mut census, at) = (Census::default(), Duration::from_secs);
    census.open(at(0), (0..1000).collect());
    let HeatInquiry { id, blocks } = census.awaited_from(7).unwrap();
    assert_eq!(blocks, 1000);
    for (inquiry, run) in [(id, 7), (id, 7), (id + 1, 8), (id, 1000)] {
        let disks = Vec::new();
        census.on_report(HeatReport {
            inquiry,
            run,
            disks,
        });
    }
    census.open(at(3), (0..1000).collect());
    assert_eq!(
        (census.awaited_from(7), census.answers(at(3))),
        (None, None)
    );
    assert_eq!(census.answers(at(4)).unwrap().len(), 1);
    census.on_tick(at(6));
    assert!(census.awaited_from(8).is_none() && census.answers.is_empty());
}
