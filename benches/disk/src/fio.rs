//! A fio process that is loaded first and started later, so that jobs start together.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use ibis_lab::wait_for;
use ibis_protocol::Direction;
use rustix::process::Signal;
use tempfile::TempDir;

use crate::{
    agent::{Agent, Site},
    system::{self, FIO, Process},
    trial::{Arm, Calls, Job, Load},
};

/// Sixteen fit into the smallest input.
const SEGMENT_MIB: u64 = 48;
const PATIENCE: Duration = Duration::from_secs(120);
/// Threads, so that one process's counters cover the job. The rest spares the emulated CPU.
const COMMON: &str = "thread=1\nioengine=psync\ndisk_util=0\nzero_buffers=1\nscramble_buffers=0\n\
                      fallocate=none\nclocksource=clock_gettime\ngroup_reporting=1\n";

pub struct Fio {
    process: Process,
    pid: u32,
    logs: TempDir,
}

impl Fio {
    /// Starts fio, under `agent` if there is one. It waits for its job file on standard input.
    pub fn load(site: &Site, agent: Option<&Agent>, name: &str, job: &Job) -> Result<Self> {
        let logs = tempfile::tempdir_in(&site.scratch)?;
        let mut command = match agent {
            Some(agent) => {
                let mut command = agent.run(name, job);
                command.arg("/bin/sh");
                command
            }
            None => Command::new("/bin/sh"),
        };
        let script = r#"echo $$; exec "$0" --eta=never --output-format=json - >report.json"#;
        command
            .args(["-c", script])
            .arg(FIO.find()?)
            .current_dir(logs.path());
        let errors = logs.path().join("errors");
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(File::create(&errors)?);
        let mut process = Process::spawn(&mut command)?;
        let mut line = String::new();
        BufReader::new(process.0.stdout.take().context("no pipe")?).read_line(&mut line)?;
        let pid = line.trim().parse().ok();
        let pid = pid.with_context(|| format!("{name} did not start{}", system::tail(&errors)))?;
        Ok(Self { process, pid, logs })
    }

    pub fn pid(&self) -> u32 {
        self.pid
    }

    pub fn wait_until_loaded(&mut self) -> Result<()> {
        wait_for("fio to load", PATIENCE, || {
            self.require_running()?;
            let is_fio = system::read(format!("/proc/{}/comm", self.pid))?.trim() == "fio";
            Ok((is_fio && system::process_stat(self.pid)?.starts_with('S')).then_some(()))
        })
    }

    pub fn start(&mut self, job_file: &str) -> Result<()> {
        let mut input = self
            .process
            .0
            .stdin
            .take()
            .context("fio has started already")?;
        Ok(input.write_all(job_file.as_bytes())?)
    }

    pub fn require_running(&mut self) -> Result<()> {
        ensure!(
            !self.process.has_ended(),
            "fio ended early{}",
            self.complaints()
        );
        Ok(())
    }

    fn complaints(&self) -> String {
        system::tail(&self.logs.path().join("errors"))
    }

    /// The bytes that its calls have moved.
    pub fn bytes(&self) -> Result<u64> {
        let counters = system::read(format!("/proc/{}/io", self.pid))?;
        Ok(system::field(&counters, "rchar:")? + system::field(&counters, "wchar:")?)
    }

    pub fn kill(&mut self) {
        self.process.signal(Signal::KILL);
    }

    fn wait(&mut self) -> Result<()> {
        wait_for("fio to end", PATIENCE, || {
            Ok(self.process.has_ended().then_some(()))
        })
    }

    /// Waits for the end of a bounded job, and returns fio's own figure in bytes a second.
    pub fn rate(&mut self) -> Result<f64> {
        self.wait()?;
        ensure!(
            self.process.0.wait()?.success(),
            "fio failed{}",
            self.complaints()
        );
        let report: serde_json::Value =
            serde_json::from_slice(&fs::read(self.logs.path().join("report.json"))?)?;
        let rate = |side: &str| {
            report["jobs"][0][side]["bw_bytes"]
                .as_f64()
                .context("fio reported no rate")
        };
        Ok(rate("read")? + rate("write")?)
    }

    /// Ends a paced job, and returns the latencies of the reads that ended between two Unix times.
    pub fn latencies_ms(&mut self, from: Duration, to: Duration) -> Result<Vec<f64>> {
        let pid = rustix::process::Pid::from_raw(self.pid as i32).context("no process")?;
        rustix::process::kill_process(pid, Signal::INT)?;
        self.wait()?;
        let log = system::read(self.logs.path().join("paced_clat.1.log"))?;
        let entries = log.lines().filter_map(|line| {
            let mut columns = line.split(',').map(|text| text.trim().parse::<u64>().ok());
            Some((Duration::from_millis(columns.next()??), columns.next()??))
        });
        let counted = entries.filter(|(time, _)| (from..to).contains(time));
        Ok(counted
            .map(|(_, nanoseconds)| nanoseconds as f64 / 1e6)
            .collect())
    }
}

pub fn input(dir: &Path, number: usize) -> PathBuf {
    dir.join(format!("in{number}"))
}

/// A job that goes on until it is ended, or for `seconds` should nobody end it.
pub fn endless_job(dir: &Path, name: &str, job: &Job, arm: Arm, seconds: f64) -> String {
    let mut text = format!(
        "[global]\n{COMMON}time_based=1\nruntime={}\n",
        seconds.ceil()
    );
    if job.is_urgent() && matches!(arm, Arm::MqDeadline | Arm::Bfq) {
        text += "prioclass=1\nprio=0\n";
    }
    let random = "rw=randread\nbs=4k\nnorandommap=1\ninvalidate=0";
    for thread in 0..job.threads {
        let (file, how) = match job.load {
            Load::Stream(Direction::Read) => {
                (input(dir, job.input + thread), "rw=read\nbs=1m".to_owned())
            }
            Load::Stream(_) => (
                dir.join(format!("out-{name}-{thread}")),
                "rw=write\nbs=1m\nsize=8g\ncreate_on_open=1".to_owned(),
            ),
            Load::Random => (
                input(dir, job.input),
                format!("{random}\nrandseed={}", thread + 1),
            ),
            Load::Calls(calls) => (
                input(dir, job.input + if calls.shared { 0 } else { thread }),
                walk(calls, thread as u64, job.threads as u64),
            ),
            Load::Paced { per_second } => (
                input(dir, job.input),
                format!(
                    "{random}\nrate_iops={per_second}\nrate_process=poisson\nwrite_lat_log=paced\nlog_unix_epoch=1"
                ),
            ),
        };
        text += &format!("[t{thread}]\nfilename={}\n{how}\n", file.display());
    }
    text
}

/// The options that take one of `threads` through its blocks.
fn walk(calls: Calls, thread: u64, threads: u64) -> String {
    let Calls { kib, direct, .. } = calls;
    let path = match calls.strided {
        true => format!("rw=read:{}k\noffset={}k", (threads - 1) * kib, thread * kib),
        false if calls.shared => format!(
            "rw=read\noffset={}m\nsize={SEGMENT_MIB}m",
            thread * SEGMENT_MIB
        ),
        false => "rw=read".to_owned(),
    };
    format!(
        "{path}\nbs={kib}k\ndirect={}\ninvalidate=0",
        u8::from(direct)
    )
}

/// A job of one thread, which `options` have to bound.
pub fn bounded_job(file: &Path, options: &str) -> String {
    format!(
        "[job]\n{COMMON}filename={}\n{}\n",
        file.display(),
        options.replace(' ', "\n")
    )
}
