//! The cases that compare IBIS's own policies on the hard disk: `strided` and `patterns`.

use ibis_protocol::Direction::{Read, Write};

use crate::{
    cases::{Run, Work},
    guest::Disk,
    trial::{Arm, Calls, Job, Load, Trial},
};

pub const RATIO: u32 = 2;
pub const BASELINE: &str = "fifo";
/// Without an order inside the shares, and with one, which is the default.
pub const FAIR: [&str; 2] = ["sfq-d2", "sfq-d2+aioli"];
pub const ORDERING: [&str; 8] = ["to", "to-agg", "sjf", "mlf", "aioli", "hbrr", "sw", "twins"];
/// One of each kind: by arrival, by size, by quantum and by time window. All eight would take hours.
const RIVALS: [&str; 4] = [BASELINE, "sjf", "aioli", "twins"];

const SMALL_KIB: u64 = 32;
const LARGE_KIB: u64 = 1024;
const SHARING_THREADS: usize = 16;
/// The guest has six input files of one size.
const OWN_FILE_THREADS: usize = 3;
const RAMP: f64 = 4.0;
const BRIEF: f64 = 5.0;
/// A hundred turns on the hard disk, which show a split within 2%.
const PRECISE: f64 = 24.0;
/// No buffered reader gets through its file in this time and the ramp.
const WITHIN_ONE_PASS: f64 = 12.0;

pub struct Pattern {
    pub name: String,
    load: Load,
}

fn calls(strided: bool, kib: u64, shared: bool, direct: bool) -> Pattern {
    let name = format!(
        "{}-{kib}k-{}-{}",
        if strided { "strided" } else { "contiguous" },
        if shared { "shared" } else { "own" },
        if direct { "direct" } else { "buffered" },
    );
    let load = Load::Calls(Calls {
        strided,
        kib,
        shared,
        direct,
    });
    Pattern { name, load }
}

/// Small strided reads of a shared file, with and without the page cache.
pub fn strided() -> [Pattern; 2] {
    [true, false].map(|direct| calls(true, SMALL_KIB, true, direct))
}

pub fn all() -> Vec<Pattern> {
    let mut all = Vec::new();
    for strided in [true, false] {
        for kib in [SMALL_KIB, LARGE_KIB] {
            all.extend([true, false].map(|shared| calls(strided, kib, shared, true)));
        }
    }
    let others = [
        ("random-4k", Load::Random),
        ("buffered-reads", Load::Stream(Read)),
        ("buffered-writes", Load::Stream(Write)),
    ];
    all.extend(others.map(|(name, load)| Pattern {
        name: name.to_owned(),
        load,
    }));
    all
}

impl Pattern {
    pub fn run_name(&self, policy: &str) -> String {
        format!("patterns/{}/{policy}", self.name)
    }

    fn run(&self, policy: &str) -> Run {
        let threads = match self.load {
            Load::Calls(Calls { shared: true, .. }) | Load::Random => SHARING_THREADS,
            _ => OWN_FILE_THREADS,
        };
        let jobs = [(1, RATIO), (1 + OWN_FILE_THREADS, 1)];
        let jobs = jobs.map(|(input, weight)| Job::new(self.load, threads, input, weight));
        let seconds = match self.load {
            _ if !FAIR.contains(&policy) => BRIEF,
            Load::Calls(Calls { direct: false, .. }) => WITHIN_ONE_PASS,
            _ => PRECISE,
        };
        let (name, order) = policy.split_once('+').unwrap_or((policy, "none"));
        let trial = Trial::new(Arm::Ibis, jobs.into(), RAMP, seconds)
            .set("ibis.scheduler.policy", name)
            .set("ibis.scheduler.share-order", order);
        Run {
            name: self.run_name(policy),
            work: Work::Guest(Disk::Hard, trial),
        }
    }
}

pub fn strided_runs() -> Vec<Run> {
    let policies = || [BASELINE].into_iter().chain(FAIR).chain(ORDERING);
    let runs = |pattern: Pattern| policies().map(move |policy| pattern.run(policy));
    strided().into_iter().flat_map(runs).collect()
}

pub fn all_runs() -> Vec<Run> {
    let runs = |pattern: Pattern| (FAIR.into_iter().chain(RIVALS)).map(move |it| pattern.run(it));
    all().into_iter().flat_map(runs).collect()
}
