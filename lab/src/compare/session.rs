//! The rounds of a comparison: what is left to run, and running it.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use ibis_settings::Source;

use super::arm::{Arm, Role, Step};
use super::broker::AskBroker;
use super::cgroups::Control;
use super::probe::Probes;
use super::results::{DiskUse, Outcome, Results, Run, Subject, check_rounds};
use super::scenario::{Scenario, Script};
use super::site::Site;
use super::store::{self, Store};
use super::subject::subject;
use super::task::{self, Task};
use super::trial::Trial;
use super::{live, local, rival};
use crate::MIB;
use crate::disk::Cap;

/// The IBIS paper's cap. Below it, a hog's tasks begin to time out.
const LEAST_CAP: Cap = Cap {
    bytes: MIB,
    requests: Some(20),
};

/// What to compare, and where.
#[derive(Debug)]
pub struct Options {
    /// A built-in scenario's name, or a file.
    pub scenario: PathBuf,
    /// Where the results go. By default, `ibis-compare-` and the scenario's name.
    pub out: Option<PathBuf>,
    /// By default three, or as many as the comparison began with.
    pub rounds: Option<u32>,
    /// Arms to leave out.
    pub skip: Vec<Arm>,
    /// Stop after this many runs.
    pub most_runs: Option<usize>,
    /// Make the runs that failed again, and look again at the arms that could not be run.
    pub retry: bool,
    /// Check everything, and run nothing.
    pub dry_run: bool,
    /// The live cluster is stock Hadoop.
    pub without_ibis: bool,
    /// A SWIM trace, in place of the scenario's.
    pub trace: Option<PathBuf>,
    /// The local Hadoop's `$PERCENT`.
    pub percent: Option<u32>,
    /// Where the local Hadoop keeps its data.
    pub dir: Option<PathBuf>,
    /// The local Hadoop's release.
    pub hadoop_version: Option<String>,
    /// The live cluster's settings.
    pub conf: Source,
    /// The `ibis` program.
    pub program: PathBuf,
    /// How to reach a broker.
    pub ask_broker: AskBroker,
}

/// The admin's side of a comparison.
pub trait Console {
    /// Tells of a step.
    fn progress(&self, step: &str);
    /// Shows what is about to be done.
    fn show_plan(&self, plan: &str);
    /// Fails unless the admin agrees to the plan.
    fn confirm(&self) -> Result<()>;
}

/// Makes the runs that the comparison still lacks, saving each as it ends. Returns the directory
/// of the results, or `None` after a dry run.
pub fn measure(options: &Options, console: &dyn Console) -> Result<Option<PathBuf>> {
    let scenario = Scenario::load(&options.scenario)?;
    let subject = subject(options, &scenario)?;
    let default_dir = || PathBuf::from(format!("ibis-compare-{}", scenario.origin.name));
    let dir = options.out.clone().unwrap_or_else(default_dir);
    if live::has_changes(&dir) && !options.dry_run {
        console.progress("Putting back what an earlier run has left changed");
        live::restore(&dir, options.ask_broker)?;
    }
    let saved = store::load(&dir)?;
    let now = SystemTime::UNIX_EPOCH.elapsed()?.as_secs();
    let mut session = Session {
        options,
        scenario: &scenario,
        console,
        results: resume(options, subject, saved.clone(), &dir)?,
        token: format!("compare-{now:x}-{}", std::process::id()),
        slow_disk: None,
        saved,
        dir,
    };
    let pending = session.results.pending().len();
    match &scenario.cluster {
        Some(cluster) if pending > 0 || options.dry_run => {
            if !live::compare(&mut session, cluster)? {
                return Ok(None);
            }
        }
        None if options.dry_run => {
            console.show_plan(&format!(
                "The scenario is sound. It makes up to {pending} runs on a local Hadoop of its own.\n"
            ));
            return Ok(None);
        }
        None if pending > 0 => local::compare(&mut session)?,
        _ => session.open_store()?.save(&session.results)?,
    }
    Ok(Some(session.dir))
}

fn resume(
    options: &Options,
    subject: Subject,
    saved: Option<Results>,
    dir: &Path,
) -> Result<Results> {
    let mut results = match saved.filter(|saved| !saved.runs.is_empty()) {
        None => Results::new(subject),
        Some(saved) => {
            let other = match saved.subject.scenario == subject.scenario {
                true => "other options, another trace or another machine",
                false => "another scenario, or one that has been edited since",
            };
            ensure!(
                saved.subject == subject,
                "{dir:?} holds runs with {other}; give --out a new directory"
            );
            saved
        }
    };
    results.rounds = options.rounds.unwrap_or(results.rounds);
    check_rounds(results.rounds)?;
    results.skipped.clone_from(&options.skip);
    if options.retry {
        results.runs.retain(|run| run.measured().is_some());
        results.unavailable.clear();
    }
    Ok(results)
}

pub(super) struct Session<'a> {
    pub options: &'a Options,
    pub scenario: &'a Scenario,
    pub console: &'a dyn Console,
    pub results: Results,
    /// Starts the marks of this session's commands, and of nobody else's.
    pub token: String,
    /// The limit of the lab's slow disk, by its device's number.
    pub slow_disk: Option<(String, Cap)>,
    /// As they were before the directory was locked.
    saved: Option<Results>,
    dir: PathBuf,
}

impl Session<'_> {
    pub fn open_store(&self) -> Result<Store> {
        let store = Store::open(&self.dir)?;
        ensure!(
            store::load(&self.dir)? == self.saved && !live::has_changes(&self.dir),
            "another ibis compare has used {:?} meanwhile; run this again",
            self.dir
        );
        Ok(store)
    }

    /// Where the commands run: beside their file, or among the results if they have none.
    pub fn work_dir(&self) -> Result<PathBuf> {
        let Some(file) = &self.scenario.origin.file else {
            return Ok(std::path::absolute(&self.dir)?);
        };
        let mut dir = std::path::absolute(file)?;
        dir.pop();
        Ok(dir)
    }

    /// Notes the nodes, and the arms that they cannot run. Returns the kernel's settings that the
    /// other arms change.
    pub fn survey(&mut self, probes: &mut Probes) -> Result<Vec<String>> {
        self.results.hosts = probes.hosts();
        let mut changes = Vec::new();
        for arm in [Arm::CgroupWeights, Arm::CgroupThrottle] {
            self.results.unavailable.remove(&arm);
            if self.scenario.metadata {
                let reason = super::metadata::NO_CGROUPS.to_owned();
                self.results.unavailable.insert(arm, reason);
                continue;
            }
            let wanted = !self.results.skipped.contains(&arm);
            let Some(control) = self.control(arm).filter(|_| wanted) else {
                continue;
            };
            let mut plan = probes.plan(&control)?;
            if arm == Arm::CgroupWeights && self.slow_disk.is_some() {
                let reason = "the slow disk gives each cgroup a budget of its own, so weights have \
                              nothing to divide; use --dir";
                plan = plan.and(Err(reason.to_owned()));
            }
            match plan {
                Ok(lines) => changes.extend(lines),
                Err(reason) => _ = self.results.unavailable.insert(arm, reason),
            }
        }
        Ok(changes)
    }

    fn control(&self, arm: Arm) -> Option<Control> {
        match arm {
            Arm::CgroupWeights => Some(Control::Weights(self.scenario.weights())),
            Arm::CgroupThrottle => Some(Control::Throttle {
                cap: self.cap(),
                slow_disk: self.slow_disk.clone(),
            }),
            _ => None,
        }
    }

    /// The scenario's cap, or else the hog's share by weight of what the busiest disk did in the
    /// first run with nothing to hold the hog.
    fn cap(&self) -> Cap {
        let given = &self.scenario.cgroups;
        let requests = given.throttle_iops.map(|it| it.0);
        if let Some(rate) = given.throttle {
            let bytes = rate.0;
            return Cap { bytes, requests };
        }
        let [victim, hog] = self.scenario.weights().map(f64::from);
        let baseline = self.results.measured(self.results.baseline());
        let share_of = |count: fn(&DiskUse) -> u64| {
            let run = baseline.first()?;
            let rate = count(run.busiest_disk()?) as f64 / run.counted_seconds;
            Some((rate * hog / (victim + hog)) as u64)
        };
        let bytes = share_of(|disk| disk.bytes).unwrap_or(0);
        Cap {
            bytes: bytes.max(LEAST_CAP.bytes),
            requests: requests.or(share_of(|disk| disk.requests).max(LEAST_CAP.requests)),
        }
    }

    /// Sets the scenario up, and makes the pending runs.
    pub fn run(&mut self, store: &Store, site: &mut dyn Site, probes: &mut Probes) -> Result<()> {
        store.save(&self.results)?;
        let (pending, done) = (self.results.pending(), self.results.runs.len());
        self.console.progress("Setting up");
        self.script(store, site, "setup", &self.scenario.setup)?;
        let count = pending
            .len()
            .min(self.options.most_runs.unwrap_or(usize::MAX));
        let began = Instant::now();
        for (index, &step) in pending[..count].iter().enumerate() {
            self.console.progress(&format!(
                "Run {} of {}: round {}, {}{}",
                done + index + 1,
                done + pending.len(),
                step.round,
                step.arm.label(),
                time_left(began.elapsed(), index, count)
            ));
            let outcome = self.trial(store, site, probes, step)?;
            self.console.progress(&match &outcome {
                Outcome::Measured(it) => format!("  the victim took {:.1} s", it.victim_seconds()),
                Outcome::Failed(cause) => format!("  FAILED: {cause}"),
            });
            self.results.runs.push(Run { step, outcome });
            store.save(&self.results)?;
            site.owe(None)?;
            self.script(store, site, "after-each", &self.scenario.after_each)?;
        }
        Ok(())
    }

    fn trial(
        &self,
        store: &Store,
        site: &mut dyn Site,
        probes: &mut Probes,
        step: Step,
    ) -> Result<Outcome> {
        site.enter(step.arm)?;
        site.owe(self.scenario.after_each.as_ref().map(|it| it.0.as_str()))?;
        self.script(store, site, "before-each", &self.scenario.before_each)?;
        let needs_rival = step.arm == Arm::CpuRival;
        let rival_cores = rival::cores(&self.results).filter(|_| needs_rival);
        let rival = rival_cores.map(rival::start).transpose()?;
        if needs_rival && rival.is_none() {
            let cause = "its size takes good runs, with disk counters, alone and beside the hog";
            return Ok(Outcome::Failed(cause.to_owned()));
        }
        let names = Role::BOTH.map(|role| format!("{step}-{}", role.name()));
        let logs = names.each_ref().map(|name| store.log(name));
        site.expect(logs.to_vec())?;
        let trial = Trial {
            site,
            probes,
            scenario: self.scenario,
            step,
            control: self.control(step.arm),
            rival_cores,
            marks: names.map(|name| format!("{}-{name}", self.token)),
            logs,
            progress: &|line| self.console.progress(line),
        };
        let outcome = trial.run()?;
        site.expect(Vec::new())?;
        site.check().map(|()| outcome)
    }

    fn script(
        &self,
        store: &Store,
        site: &mut dyn Site,
        name: &str,
        script: &Option<Script>,
    ) -> Result<()> {
        site.expect(vec![store.log(name)])?;
        let shared = &*site;
        shared.off_the_clock(&|| {
            let task = self.start_script(store, shared, name, script)?;
            task.map_or(Ok(()), |it| it.finish(name, self.scenario.timeout()))
        })?;
        site.expect(Vec::new())
    }

    pub fn start_script(
        &self,
        store: &Store,
        site: &dyn Site,
        name: &str,
        script: &Option<Script>,
    ) -> Result<Option<Task>> {
        let start = |script: &Script| {
            let command = site.command(&task::bash(&script.0)?)?;
            Task::start(command, format!("{}-{name}", self.token), &store.log(name))
        };
        script.as_ref().map(start).transpose()
    }
}

fn time_left(spent: Duration, done: usize, all: usize) -> String {
    let minutes = (spent.as_secs() as usize * (all - done)).checked_div(60 * done);
    let minutes = minutes.filter(|&minutes| minutes > 0);
    minutes.map_or(String::new(), |it| format!(" (about {it} min left)"))
}
