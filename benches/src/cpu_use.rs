//! The CPU time of processes that come and go.

use std::collections::BTreeMap;
use std::fs;

#[derive(Default)]
pub struct CpuUse {
    ticks: BTreeMap<u32, u64>,
}

impl CpuUse {
    /// Looks at `pids`, and adds up all that were ever seen. One that has ended keeps what it had.
    pub fn seconds_of(&mut self, pids: Vec<u32>) -> f64 {
        for pid in pids {
            let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
            self.ticks.extend(ticks_in(&stat).map(|ticks| (pid, ticks)));
        }
        self.ticks.values().sum::<u64>() as f64 / rustix::param::clock_ticks_per_second() as f64
    }
}

/// In user and kernel mode together.
fn ticks_in(stat: &str) -> Option<u64> {
    let after_name = stat.rsplit_once(')')?.1.split_whitespace();
    let times = after_name.skip(11).take(2);
    times.map(|ticks| ticks.parse::<u64>().ok()).sum()
}

#[test]
fn a_process_s_name_does_not_shift_its_times() {
    let stat = "7 (a) b) S 1 7 7 0 -1 4194560 90 0 0 0 300 20 5 6 20 0";
    assert_eq!(ticks_in(stat), Some(320));
    assert_eq!(ticks_in(""), None);
}
