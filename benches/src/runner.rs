//! Runs the cases: each round starts Hadoop once stock and once with IBIS, on the same data.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ibis_lab::{
    Cluster, DataNodeSpec, Disk, GIB, Hadoop, Interval, MIB, Trials, Workload, Workspace,
};

use crate::results::{Case, Sample, System};

pub const DISK_RATE: u64 = 50 * MIB;
const DISK_BYTES: u64 = 24 * GIB;
pub const VICTIM_BYTES: u64 = 400 * MIB;
const VICTIM_WEIGHT: u32 = 32;
const HOG_MAPS: usize = 6;
/// Two such files last the heavy job of a split for 40 s, and six last the hog for two minutes.
const HEAVY_FILE_BYTES: u64 = GIB;
const LIGHT_FILE_BYTES: u64 = 640 * MIB;
const SPLIT_MAPS: usize = 2;
pub const SPLIT_WEIGHTS: [u32; 2] = [2, 8];
/// What the lighter job of a split must move while it is counted.
const SPLIT_BYTES: u64 = 128 * MIB;
/// The disk releases its budget in steps of 100 ms, which this keeps below 1%.
const SPLIT_TIME: Duration = Duration::from_secs(12);

pub fn run(
    hadoop: &Hadoop,
    with_ibis: &DataNodeSpec,
    cases: &[Case],
    rounds: u32,
    record: &mut dyn FnMut(Sample) -> Result<()>,
) -> Result<()> {
    let start = Instant::now();
    let workspace = Workspace::create()?;
    let disk = Disk::slow(&workspace, DISK_BYTES, DISK_RATE)?;
    for round in 1..=rounds {
        // Taking turns to go first spreads any drift over both.
        let order = match round % 2 {
            1 => [System::Stock, System::Ibis],
            _ => [System::Ibis, System::Stock],
        };
        for system in order {
            let spec = match system {
                System::Stock => DataNodeSpec::default(),
                System::Ibis => with_ibis.clone(),
            };
            let cluster = Cluster::start(&workspace, hadoop, &[spec])?;
            let side = Side {
                round,
                system,
                cluster: &cluster,
                trials: Trials::new(&cluster, &disk),
            };
            side.prepare(cases)?;
            for (case, weight) in trials_of(cases, system) {
                let sample = side
                    .measure(case, weight)
                    .with_context(|| format!("round {round}, {system:?}, {case:?}"))?;
                show(start, &sample);
                record(sample)?;
            }
        }
    }
    Ok(())
}

fn trials_of(cases: &[Case], system: System) -> Vec<(Case, u32)> {
    let weights = |case| match (case, system) {
        (Case::SplitRead | Case::SplitWrite, System::Ibis) => SPLIT_WEIGHTS.as_slice(),
        // Stock Hadoop knows no weights, so one run serves for both ratios.
        (Case::SplitRead | Case::SplitWrite, System::Stock) => &[1],
        _ => &[VICTIM_WEIGHT],
    };
    let each = |&case| weights(case).iter().map(move |&weight| (case, weight));
    cases.iter().flat_map(each).collect()
}

fn show(start: Instant, sample: &Sample) {
    let seconds = start.elapsed().as_secs();
    let job = sample.job_seconds.map(|time| format!(", job {time:.1} s"));
    let _ = writeln!(
        io::stderr(),
        "[{}:{:02}] round {} {:?} {:?} at {}:1: {:.1} : {:.1} MiB/s, disk {:.1}, CPU {:.0}%{}",
        seconds / 60,
        seconds % 60,
        sample.round,
        sample.system,
        sample.case,
        sample.weight,
        sample.first_rate,
        sample.second_rate.unwrap_or(0.0),
        sample.device_rate,
        sample.cpu_percent,
        job.unwrap_or_default(),
    );
}

/// One system's half of a round.
struct Side<'a> {
    round: u32,
    system: System,
    cluster: &'a Cluster<'a>,
    trials: Trials<'a>,
}

impl Side<'_> {
    fn prepare(&self, cases: &[Case]) -> Result<()> {
        if self.system == System::Ibis {
            self.cluster.datanodes()[0].agent().wait_until_ready()?;
        }
        let has = |case| cases.contains(&case);
        let mut input = Vec::new();
        if (self.round, self.system) == (1, System::Stock) {
            input.push(Workload::write("/victim", 1, VICTIM_BYTES));
            if has(Case::SplitRead) || has(Case::BesideReaders) {
                input.push(Workload::write("/heavy", HOG_MAPS, HEAVY_FILE_BYTES));
            }
            if has(Case::SplitRead) {
                input.push(Workload::write("/light", SPLIT_MAPS, LIGHT_FILE_BYTES));
            }
        } else if matches!(cases[0], Case::AloneRead | Case::AloneWrite) {
            // A cluster's first job pays for the daemons' class loading.
            input.push(Workload::write("/warm-up", 1, 64 * MIB));
        }
        self.trials.write_input(&input)
    }

    fn measure(&self, case: Case, weight: u32) -> Result<Sample> {
        let reader = Workload::read("/victim", 1, VICTIM_BYTES).weighing(weight);
        let victim = |victim: &Workload, hog: Option<Workload>| {
            let run = self.trials.victim(victim, hog.as_ref())?;
            Ok(Sample {
                first_rate: run.rate / MIB as f64,
                job_seconds: Some(run.job_seconds),
                ..self.sample(case, weight, &run.during)?
            })
        };
        let split = |heavy: Workload, light: Workload| {
            let jobs = [heavy.weighing(weight), light.weighing(1)];
            let interval = self.trials.share(&jobs, SPLIT_BYTES, SPLIT_TIME)?;
            self.sample(case, weight, &interval)
        };
        let heavy_reader = |maps| Workload::read("/heavy", maps, HEAVY_FILE_BYTES);
        let writer = |dir| Workload::write(dir, SPLIT_MAPS, 2 * GIB);
        match case {
            Case::SplitRead => split(
                heavy_reader(SPLIT_MAPS),
                Workload::read("/light", SPLIT_MAPS, LIGHT_FILE_BYTES),
            ),
            Case::SplitWrite => split(writer("/heavy-out"), writer("/light-out")),
            Case::BesideReaders => victim(&reader, Some(heavy_reader(HOG_MAPS))),
            Case::BesideTeragen => victim(
                &reader,
                Some(Workload::teragen("/teragen", HOG_MAPS, 3 * GIB / 2)),
            ),
            Case::AloneRead => victim(&reader, None),
            Case::AloneWrite => victim(&Workload::write("/out", 1, VICTIM_BYTES), None),
        }
    }

    fn sample(&self, case: Case, weight: u32, interval: &Interval) -> Result<Sample> {
        let mib = |bytes: f64| bytes / MIB as f64;
        let device_bytes = interval.device_bytes.context("the disk has no counters")?;
        Ok(Sample {
            round: self.round,
            system: self.system,
            case,
            weight,
            first_rate: mib(interval.rate(0)),
            second_rate: (interval.job_bytes.len() > 1).then(|| mib(interval.rate(1))),
            device_rate: mib(device_bytes as f64) / interval.seconds,
            interval_seconds: interval.seconds,
            cpu_percent: 100.0 * interval.cpu_busy,
            job_seconds: None,
            agent_peak_rss_mib: self.agent_peak_rss()?.map(|bytes| mib(bytes as f64)),
        })
    }

    fn agent_peak_rss(&self) -> Result<Option<u64>> {
        if self.system == System::Stock {
            return Ok(None);
        }
        let agent = self.cluster.datanodes()[0].agent();
        // Having failed open, IBIS would show no overhead at all.
        let served = agent.metric("ibis_served_bytes_total", &[])?;
        ensure!(served > 0.0, "the DataNode sent nothing through IBIS");
        agent.peak_rss_bytes().map(Some)
    }
}
