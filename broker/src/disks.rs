//! The disks' loads, as agents last reported them.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use ibis_protocol::disks::{DiskAnswer, DiskLoad, DiskReport};

use crate::heat::Census;

const MEMORY: Duration = Duration::from_secs(60);
/// For this long after a read, agents are asked for fresh figures.
const WATCHED_FOR: Duration = Duration::from_secs(30);
const WATCHED_PACE_MS: u64 = 1000;
const IDLE_PACE_MS: u64 = 5000;
/// About 500 disks.
pub(crate) const MAX_REPORT_BYTES: usize = 256 << 10;
/// About 250,000 disks.
pub(crate) const MAX_TOTAL_BYTES: usize = 128 << 20;

#[derive(Clone)]
pub(crate) struct Reported {
    pub at: Duration,
    pub placement: bool,
    pub disks: Arc<[DiskLoad]>,
    bytes: usize,
}

#[derive(Default)]
pub(crate) struct Disks {
    by_run: BTreeMap<u64, Reported>,
    bytes: usize,
    read_at: Duration,
    pub heat: Census,
}

/// What a report takes in memory. Its JSON can be far shorter.
fn bytes_of(disks: &[DiskLoad]) -> usize {
    let volumes = disks.iter().flat_map(|it| &it.volumes).map(|it| {
        let ids = it.storage_id.iter().chain(&it.datanode_uuid);
        size_of_val(it) + it.dir.len() + ids.map(String::len).sum::<usize>()
    });
    let disks = disks.iter().map(|it| size_of_val(it) + it.name.len());
    disks.chain(volumes).sum()
}

impl Disks {
    /// `None` if there is no room for it.
    pub fn note(&mut self, now: Duration, report: DiskReport) -> Option<DiskAnswer> {
        let DiskReport {
            run,
            placement,
            disks,
        } = report;
        let bytes = bytes_of(&disks);
        let others = self.bytes - self.by_run.get(&run).map_or(0, |it| it.bytes);
        self.bytes = Some(others + bytes).filter(|it| *it <= MAX_TOTAL_BYTES)?;
        let (at, disks) = (now, disks.into());
        self.by_run.insert(
            run,
            Reported {
                at,
                placement,
                disks,
                bytes,
            },
        );
        let next_in_ms = match now < self.read_at + WATCHED_FOR {
            true => WATCHED_PACE_MS,
            false => IDLE_PACE_MS,
        };
        Some(DiskAnswer {
            next_in_ms,
            heat: self.heat.awaited_from(run),
        })
    }

    pub fn on_read(&mut self, now: Duration) {
        self.read_at = now;
    }

    pub fn get(&self, run: u64) -> Option<&Reported> {
        self.by_run.get(&run)
    }

    /// Of the agents that have reported within two of their longest pauses.
    pub fn ask_for_heat(&mut self, now: Duration) {
        let lately = 2 * Duration::from_millis(IDLE_PACE_MS);
        let live = self.by_run.iter().filter(|(_, it)| now < it.at + lately);
        self.heat.open(now, live.map(|(run, _)| *run).collect());
        self.on_read(now);
    }

    pub fn on_tick(&mut self, now: Duration) {
        self.heat.on_tick(now);
        self.by_run.retain(|_, it| now < it.at + MEMORY);
        self.bytes = self.by_run.values().map(|it| it.bytes).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(run: u64, disks: Vec<DiskLoad>) -> DiskReport {
        DiskReport {
            run,
            placement: false,
            disks,
        }
    }

    #[test]
    fn agents_hurry_only_while_somebody_reads_and_silent_ones_are_forgotten() {
        let (mut disks, at) = (Disks::default(), Duration::from_secs);
        let pace =
            |disks: &mut Disks, now| disks.note(at(now), report(1, vec![])).unwrap().next_in_ms;
        assert_eq!(pace(&mut disks, 100), IDLE_PACE_MS);
        disks.on_read(at(101));
        assert_eq!(pace(&mut disks, 102), WATCHED_PACE_MS);
        disks.on_tick(at(161));
        assert!(disks.get(1).is_some());
        disks.on_tick(at(162));
        assert!(disks.get(1).is_none());
    }

    #[test]
    fn a_full_table_refuses_newcomers_and_still_takes_replacements() {
        let large = || {
            let name = "x".repeat(MAX_TOTAL_BYTES / 2);
            vec![DiskLoad {
                name,
                ..DiskLoad::default()
            }]
        };
        let mut disks = Disks::default();
        let taken = [1, 2, 1].map(|run| disks.note(Duration::ZERO, report(run, large())).is_some());
        assert_eq!(taken, [true, false, true]);
    }
}
