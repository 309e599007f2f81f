//! Observe mode on a slow disk: how soon `ibis blame` names a hog, and what being observed costs.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use ibis_lab::{Disk, GIB, MIB, Workspace, pause, wait_for};
use ibis_protocol::{Tenant, blame::Blame};
use serde_json::Value;

use crate::{
    daemons::{Broker, Conf, Process},
    print_row,
};

const DISK_RATE: u64 = 40 * MIB;
const FILE_BYTES: u64 = 256 * MIB;
/// Each reads the file of its name. With readahead, so slow a scan would never wait.
const VICTIMS: [(&str, &str); 2] = [
    ("lookups", "--rw=randread --bs=4k --thinktime=20ms"),
    ("scan", "--rw=read --bs=64k --rate=2m --direct=1"),
];
/// The last runs outside IBIS.
const HOGS: [(&str, &str); 4] = [
    (
        "streams",
        "--rw=read --bs=1m --numjobs=8 --size=32m --offset_increment=32m",
    ),
    ("seeks", "--rw=randread --bs=4k --numjobs=16"),
    ("writes", "--rw=write --bs=1m --invalidate=0"),
    (
        "unseen",
        "--rw=read --bs=1m --numjobs=8 --size=32m --offset_increment=32m",
    ),
];
const LOADS: [(&str, &str); 4] = [
    ("cold-streams", HOGS[0].1),
    ("cold-seeks", "--rw=randread --bs=4k --numjobs=4"),
    ("cached-64k", "--rw=read --bs=64k --invalidate=0"),
    ("cached-4k", "--rw=randread --bs=4k --invalidate=0"),
];
const GIVE_UP_AFTER: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Args {
    /// The hogs to name, and the loads to time [default: all]
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(HOGS.iter().chain(&LOADS).map(|it| it.0)))]
    cases: Vec<String>,

    /// How long each load runs, twice with IBIS and twice without
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..=600))]
    seconds: u16,
}

pub fn run(args: &Args, program: &Path, workspace: &Workspace, rounds: u32) -> Result<()> {
    let fio = Command::new("fio").arg("--version").output();
    fio.context("fio is missing; install it with: sudo apt-get install fio")?;
    let disks = [Disk::slow(workspace, 2 * GIB, DISK_RATE)?];
    Disk::at_full_speed(&disks, || {
        for name in [VICTIMS[0].0, VICTIMS[1].0, "hog"] {
            let mut file = File::create(disks[0].dir().join(name))?;
            io::copy(&mut io::repeat(7).take(FILE_BYTES), &mut file)?;
        }
        Ok(())
    })?;
    let broker = Broker::start(program, workspace.path(), "periodic")?;
    let home = workspace.path().join("agent");
    let node = Conf::for_agent(program, home, &broker, disks[0].dir(), "observe")?;
    let bench = Bench { node, disks };
    let chosen = |cases: [(&'static str, &'static str); 4]| {
        let cases = cases.into_iter();
        cases.filter(|case| args.cases.is_empty() || args.cases.iter().any(|it| it == case.0))
    };
    let mut hogs = Vec::from_iter(chosen(HOGS).map(|case| (case, Vec::new())));
    let mut loads = Vec::from_iter(chosen(LOADS).map(|case| (case, Vec::new())));
    for _ in 0..rounds {
        for (case, results) in &mut hogs {
            results.push(bench.name_hog(*case)?);
        }
        for (case, results) in &mut loads {
            results.push(bench.overhead(*case, args.seconds)?);
            eprintln!("{}: {:.2?}", case.0, results[results.len() - 1]);
        }
    }
    println!(
        "| Hog | Named with both victims after, s | Its share of the disk, % |\n|---|---|---|"
    );
    hogs.iter()
        .for_each(|(case, results)| print_row(case.0, results));
    println!(
        "\n| Load | Without IBIS, MiB/s | Observed, MiB/s | Lost, % | Agent's CPU, % of a core |\n|---|---|---|---|---|"
    );
    loads
        .iter()
        .for_each(|(case, results)| print_row(case.0, results));
    Ok(())
}

struct Bench {
    node: Conf,
    disks: [Disk; 1],
}

impl Bench {
    /// A new one has no history.
    fn start_agent(&self) -> Result<Process> {
        let agent = self.node.daemon("agent")?;
        wait_for("the agent to report", GIVE_UP_AFTER, || {
            let output = self.node.ibis("status").arg("--json").output()?;
            let status = serde_json::from_slice::<Value>(&output.stdout).unwrap_or_default();
            Ok((status["broker_connected"] == true).then_some(()))
        })?;
        Ok(agent)
    }

    /// Under IBIS as `job`, if there is one.
    fn fio(&self, job: Option<&str>, file: &str, options: &str, seconds: u16) -> Command {
        let mut command = Command::new("fio");
        if let Some(job) = job {
            command = self.node.ibis("run");
            command.args(["--job", job, "--", "fio"]);
        }
        let usual = format!(
            "--name=load --filename={file} --runtime={seconds} --time_based --thread --norandommap \
             --randrepeat=0 --group_reporting --output-format=json {options}"
        );
        command
            .args(usual.split_whitespace())
            .current_dir(self.disks[0].dir());
        command
    }

    fn blame(&self) -> Result<Blame> {
        let output = self
            .node
            .ibis("blame")
            .args(["--cluster", "--json"])
            .output()?;
        serde_json::from_slice(&output.stdout)
            .with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())
    }

    /// From the hog's start to the end of the first `ibis blame` that is right.
    fn name_hog(&self, (name, options): (&str, &str)) -> Result<[f64; 2]> {
        Disk::at_full_speed(&self.disks, || Ok(()))?;
        let mut running = vec![self.start_agent()?];
        let start = |job, file, options| {
            Process::start(self.fio(job, file, options, 60).stdout(Stdio::null()))
        };
        for (victim, options) in VICTIMS {
            running.push(start(Some(victim), victim, options)?);
        }
        pause(Duration::from_secs(4))?;
        let before = self.blame()?;
        ensure!(
            before.hogs.is_empty(),
            "a hog was named before there was one: {before:#?}"
        );
        let (began, job) = (Instant::now(), (name != "unseen").then_some(name));
        running.push(start(job, "hog", options)?);
        let named = wait_for("the hog to be named", GIVE_UP_AFTER, || {
            Ok(self.blame()?.hogs.into_iter().next().filter(|hog| {
                let victims = hog.victims.iter().flat_map(|it| &it.tenant);
                let victims = victims.filter(|it| VICTIMS.iter().any(|job| job.0 == it.as_str()));
                hog.tenant.as_ref().map(Tenant::as_str) == job && victims.count() == VICTIMS.len()
            }))
        });
        let seconds = began.elapsed().as_secs_f64();
        let shown = self.node.ibis("blame").output()?.stdout;
        eprintln!(
            "{name}, after {seconds:.1} s:\n{}",
            String::from_utf8_lossy(&shown)
        );
        Ok([seconds, 100.0 * named?.disk_share])
    }

    /// In the order without, with, with, without, which cancels a steady drift.
    fn overhead(&self, (name, options): (&str, &str), seconds: u16) -> Result<[f64; 4]> {
        let cached = name.starts_with("cached");
        Disk::at_full_speed(&self.disks, || Ok(()))?;
        if cached {
            io::copy(
                &mut File::open(self.disks[0].dir().join("hog"))?,
                &mut io::sink(),
            )?;
        }
        let mib_per_s = |job| -> Result<f64> {
            if !cached {
                self.disks[0].evict()?;
            }
            let output = self.fio(job, "hog", options, seconds).output()?;
            ensure!(
                output.status.success(),
                "fio failed: {}",
                String::from_utf8_lossy(&output.stderr)
            );
            let report: Value = serde_json::from_slice(&output.stdout)?;
            let bytes_per_s = report["jobs"][0]["read"]["bw_bytes"].as_f64();
            Ok(bytes_per_s.context("fio gave no rate")? / MIB as f64)
        };
        let first = mib_per_s(None)?;
        let agent = self.start_agent()?;
        let (began, cpu_before) = (Instant::now(), cpu_seconds(&agent)?);
        let observed = mib_per_s(Some(name))?.midpoint(mib_per_s(Some(name))?);
        let cores = (cpu_seconds(&agent)? - cpu_before) / began.elapsed().as_secs_f64();
        let status = self.node.ibis("status").output()?.stdout;
        ensure!(
            String::from_utf8_lossy(&status).contains(name),
            "{name} was not observed"
        );
        drop(agent);
        let stock = first.midpoint(mib_per_s(None)?);
        Ok([
            stock,
            observed,
            100.0 * (1.0 - observed / stock),
            100.0 * cores,
        ])
    }
}

/// Of its live threads, in the scheduler's count, since clock ticks are too coarse for so little.
fn cpu_seconds(process: &Process) -> Result<f64> {
    let mut nanoseconds = 0.0;
    for task in fs::read_dir(format!("/proc/{}/task", process.id()))? {
        let counts = fs::read_to_string(task?.path().join("schedstat"))?;
        nanoseconds += counts.split(' ').next().unwrap_or("").parse::<f64>()?;
    }
    Ok(nanoseconds / 1e9)
}
