//! Runs a trial, in the guest or on the host, and counts every arm in the same way.

use std::{
    path::Path,
    slice, thread,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Result, ensure};
use ibis_protocol::{Direction, status::DiskStatus};

use crate::{
    agent::{self, Agent, Site},
    fio::{self, Fio},
    system,
    trial::{Arm, Load, Outcome, Tick, Trial},
};

const TICK: Duration = Duration::from_millis(100);
const MAX_START: Duration = Duration::from_secs(3);
const MAX_RAMP_SECONDS: f64 = 10.0;
/// How long a job outlives a benchmark that was killed.
const SPARE_SECONDS: f64 = 30.0;

/// What a rig does as a trial goes along.
pub trait Hooks {
    fn on_loaded(&mut self, _job: usize, _pid: u32) -> Result<()> {
        Ok(())
    }

    /// Called at both ends of the interval that counts.
    fn on_mark(&mut self) -> Result<()> {
        Ok(())
    }
}

impl Hooks for () {}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Loaded,
    Running,
    Gone,
}

struct Running<'a> {
    site: &'a Site,
    trial: &'a Trial,
    jobs: Vec<(Fio, Stage)>,
    agent: Option<Agent>,
}

pub fn run(site: &Site, trial: &Trial, hooks: &mut impl Hooks) -> Result<Outcome> {
    system::reset(&site.data)?;
    let device = system::device_of(&site.data)?;
    let mut running = Running::load(site, trial, hooks)?;
    running.get_going()?;
    let start = Instant::now();
    let mut outcome = Outcome::default();
    let mut counted_from = Duration::ZERO;
    loop {
        ensure!(ibis_lab::caught_signal().is_none(), "interrupted");
        let seconds = start.elapsed().as_secs_f64();
        running.keep_schedule(seconds)?;
        if !outcome.ticks.is_empty() || has_ramped(trial, seconds)? {
            if outcome.ticks.is_empty() {
                hooks.on_mark()?;
                counted_from = SystemTime::UNIX_EPOCH.elapsed()?;
            }
            let tick = running.tick(start, &device, outcome.ticks.last())?;
            outcome.ticks.push(tick);
            if seconds >= outcome.ticks[0].seconds + trial.seconds {
                break;
            }
        }
        thread::sleep(TICK);
    }
    let counted_to = SystemTime::UNIX_EPOCH.elapsed()?;
    outcome.agent = running.agent_state()?;
    hooks.on_mark()?;
    for ((fio, _), job) in running.jobs.iter_mut().zip(&trial.jobs) {
        if job.is_urgent() {
            outcome.latencies_ms = fio.latencies_ms(counted_from, counted_to)?;
        }
        fio.kill();
    }
    outcome.processors = thread::available_parallelism()?.get();
    outcome.dirty_threshold_bytes = system::background_threshold_bytes()?;
    Ok(outcome)
}

/// Without IBIS, writers run at the speed of memory until the kernel holds them back, at about one
/// and a half times its background threshold. Their rates say nothing before that.
fn has_ramped(trial: &Trial, seconds: f64) -> Result<bool> {
    let writes = trial
        .jobs
        .iter()
        .any(|job| job.load == Load::Stream(Direction::Write));
    let filling = writes
        && trial.arm != Arm::Ibis
        && seconds < MAX_RAMP_SECONDS
        && system::dirty_bytes()? < system::background_threshold_bytes()? * 3 / 2;
    Ok(seconds >= trial.ramp && !filling)
}

fn name_of(job: usize) -> String {
    format!("job{job}")
}

impl<'a> Running<'a> {
    fn load(site: &'a Site, trial: &'a Trial, hooks: &mut impl Hooks) -> Result<Self> {
        let start_agent = || {
            Agent::start(
                site,
                slice::from_ref(&site.data),
                &trial.settings,
                trial.profile,
            )
        };
        let agent = (trial.arm == Arm::Ibis).then(start_agent).transpose()?;
        let mut jobs = Vec::new();
        for (index, job) in trial.jobs.iter().enumerate() {
            jobs.push((
                Fio::load(site, agent.as_ref(), &name_of(index), job)?,
                Stage::Loaded,
            ));
        }
        for (index, (fio, _)) in jobs.iter_mut().enumerate() {
            fio.wait_until_loaded()?;
            hooks.on_loaded(index, fio.pid())?;
        }
        Ok(Self {
            site,
            trial,
            jobs,
            agent,
        })
    }

    /// Starts the first jobs, and waits for their streams to move, so that fio's own start does not
    /// use up the ramp. A scheduler may starve one, so giving up is no error.
    fn get_going(&mut self) -> Result<()> {
        let start = Instant::now();
        self.keep_schedule(0.0)?;
        for ((fio, stage), job) in self.jobs.iter().zip(&self.trial.jobs) {
            let streams = *stage == Stage::Running && matches!(job.load, Load::Stream(_));
            while streams && fio.bytes()? < ibis_lab::MIB && start.elapsed() < MAX_START {
                thread::sleep(TICK);
            }
        }
        Ok(())
    }

    fn keep_schedule(&mut self, seconds: f64) -> Result<()> {
        let trial = self.trial;
        for (index, ((fio, stage), job)) in self.jobs.iter_mut().zip(&trial.jobs).enumerate() {
            match (*stage, job.runs_at(seconds)) {
                (Stage::Loaded, true) => {
                    let bound = trial.ramp + trial.seconds + SPARE_SECONDS;
                    fio.start(&fio::endless_job(
                        &self.site.data,
                        &name_of(index),
                        job,
                        trial.arm,
                        bound,
                    ))?;
                    *stage = Stage::Running;
                }
                (Stage::Running, true) => fio.require_running()?,
                (Stage::Running, false) => {
                    fio.kill();
                    *stage = Stage::Gone;
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn tick(&self, start: Instant, device: &Path, last: Option<&Tick>) -> Result<Tick> {
        let bytes_of = |(index, (fio, stage)): (usize, &(Fio, Stage))| match stage {
            Stage::Gone => Ok(last.map_or(0, |tick| tick.job_bytes[index])),
            _ => fio.bytes(),
        };
        let agent_cpu = self
            .agent
            .as_ref()
            .map(|agent| system::cpu_seconds(agent.pid()));
        Ok(Tick {
            seconds: start.elapsed().as_secs_f64(),
            job_bytes: self
                .jobs
                .iter()
                .enumerate()
                .map(bytes_of)
                .collect::<Result<_>>()?,
            device_bytes: system::device_bytes(device)?,
            dirty_bytes: system::dirty_bytes()?,
            idle_seconds: system::idle_seconds()?,
            agent_cpu: agent_cpu.transpose()?.unwrap_or_default(),
        })
    }

    fn agent_state(&self) -> Result<Option<DiskStatus>> {
        let Some(agent) = &self.agent else {
            return Ok(None);
        };
        let status = agent.status()?;
        for (index, (_, stage)) in self.jobs.iter().enumerate() {
            if *stage == Stage::Running {
                agent::require_seen(&status, &name_of(index))?;
            }
        }
        Ok(status.disks.into_iter().next())
    }
}
