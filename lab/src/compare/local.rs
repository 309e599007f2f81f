//! A comparison on the lab's own Hadoop, which restarts to be truly stock or to have IBIS.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use ibis_protocol::ApplicationId;

use super::arm::Arm;
use super::broker::{AskBroker, Broker};
use super::probe::{PROBE_COMMAND, Probes};
use super::results::{LabDisk, Place};
use super::session::{Console, Session};
use super::site::Site;
use super::{guard, swim};
use crate::demo::{self, SLOW_DISK_RATE};
use crate::{Cluster, Disk, Dist, GIB, Hadoop, MIB, NodeSpec, Trials, Workspace, engines};

/// Jobs sized for a faster disk would not fit on it, and the CPUs could not keep up with them.
const MOST_SIZING_RATE: u64 = 200 * MIB;
/// HDFS sets a whole block aside for each open file. ext4 takes up to a sixteenth besides.
const SPARE_BYTES: u64 = 3 * GIB;

pub(super) fn compare(session: &mut Session) -> Result<()> {
    let (options, scenario, console) = (session.options, session.scenario, session.console);
    let Place::Lab {
        hadoop_version,
        dir,
        percent,
        cores,
    } = session.results.subject.place.clone()
    else {
        anyhow::bail!("this scenario is for a live cluster");
    };
    let progress = |step: &str| console.progress(step);
    let home = options.program.ancestors().nth(2);
    let dist = Dist::at(home.context("ibis is not in bin/")?)?;
    let wants_slow_disk = demo::require_tools(&hadoop_version, dir.as_deref())?;
    let store = session.open_store()?;

    let workspace = Workspace::create()?;
    let _guard = guard::start(&options.program, &store, Some(&workspace))?;
    let space_at = |rate: u64| rate * scenario.space_seconds();
    let slow_rate = (scenario.lab().disk_per_core).map_or(SLOW_DISK_RATE, |rate| {
        (rate.0.saturating_mul(cores as u64)).clamp(MIB, MOST_SIZING_RATE)
    });
    let size = space_at(slow_rate) / 15 * 16 + SPARE_BYTES;
    let slow = wants_slow_disk.then_some((size, slow_rate));
    let (disk, _) = demo::choose_disk(&workspace, dir.as_deref(), slow, &progress)?;
    let rate = size_by(session, &disk)?;
    disk.require_space(space_at(rate) + GIB)?;
    session.slow_disk = disk.limit();
    let hadoop = demo::fetch_hadoop(&hadoop_version, &progress)?;
    let tpch = scenario.lab().tpch.then(|| {
        progress("Fetching Spark and TPC-H's generator, unless they are cached");
        engines::Tpch::fetch()
    });
    let tpch = tpch.transpose()?;

    let mut probe = Command::new(&options.program);
    probe.arg(PROBE_COMMAND);
    let (commands, dirs) = (
        vec![("this host".to_owned(), probe)],
        vec![disk.dir().into()],
    );
    let mut probes = Probes::start(commands, Some(dirs), scenario.io_cost())?;
    for change in session.survey(&mut probes)? {
        progress(&format!(
            "For its own runs, a cgroups arm will change {change}"
        ));
    }
    let Some(first) = session.results.pending().first().copied() else {
        return store.save(&session.results);
    };

    let local_dir = disk.dir().join("own");
    fs::create_dir(&local_dir)?;
    let mut lab = Lab {
        variables: vec![
            ("DISK_RATE", rate.to_string().into()),
            ("PERCENT", percent.to_string().into()),
            ("CORES", cores.to_string().into()),
            ("LOCAL_DIR", local_dir.clone().into()),
            (
                "EXAMPLES_JAR",
                hadoop.jar("hadoop-mapreduce-examples").into(),
            ),
        ],
        workspace: &workspace,
        hadoop,
        dist,
        disks: [disk],
        local_dir,
        work_dir: session.work_dir()?,
        console,
        ask_broker: options.ask_broker,
        is_metadata: scenario.metadata,
        cluster: None,
        broker: None,
    };
    lab.enter(first.arm)?;
    if let Some((swim, trace)) = scenario
        .swim
        .as_ref()
        .zip(session.results.subject.trace.as_ref())
    {
        let (swim, scale) = (swim.get_ref(), f64::from(percent) / 100.0);
        let span_seconds = swim.span_seconds.0 as f64 * scale;
        let bytes = (swim.load_seconds.0 * rate) as f64 * scale;
        let plan = store.dir().join("swim-plan.txt");
        fs::write(&plan, swim::plan(&trace.jobs, span_seconds, bytes))?;
        let jar = engines::swim_jar(lab.cluster()?)?;
        (lab.variables).extend([("SWIM_PLAN", plan.into()), ("SWIM_JAR", jar.into())]);
    }
    if scenario.metadata {
        let jar = engines::MetadataLoad::jar(lab.cluster()?)?;
        lab.variables.push(("METADATA_JAR", jar.into()));
    }
    if let Some(tpch) = tpch {
        let variables = tpch.variables(lab.cluster()?)?.into_iter();
        (lab.variables).extend(variables.map(|(name, value)| (name, value.into())));
    }
    let outcome = session.run(&store, &mut lab, &mut probes);
    progress("Cleaning up");
    let cleanup = session.start_script(&store, &lab, "cleanup", &scenario.cleanup);
    let cleaned = cleanup.and_then(|task| {
        task.map_or(Ok(()), |it| {
            it.finish_regardless("cleanup", scenario.timeout())
        })
    });
    outcome.and(cleaned)
}

/// The rate that the jobs are sized by. A comparison that resumes keeps its first one.
fn size_by(session: &mut Session, disk: &Disk) -> Result<u64> {
    let limit = disk.limit();
    let found = LabDisk {
        is_slow_disk: limit.is_some(),
        bytes_per_second: limit.map_or(disk.read_rate() as u64, |(_, cap)| cap.bytes),
    };
    let first = session.results.lab_disk.get_or_insert(found);
    ensure!(
        first.is_slow_disk == found.is_slow_disk,
        "the earlier runs were on another kind of disk; give --out a new directory"
    );
    Ok(first.bytes_per_second.clamp(MIB, MOST_SIZING_RATE))
}

struct Lab<'a> {
    variables: Vec<(&'static str, OsString)>,
    workspace: &'a Workspace,
    hadoop: Hadoop,
    dist: Dist,
    disks: [Disk; 1],
    /// For local jobs' own files.
    local_dir: PathBuf,
    work_dir: PathBuf,
    console: &'a dyn Console,
    ask_broker: AskBroker,
    is_metadata: bool,
    cluster: Option<Cluster<'a>>,
    /// There is one while the cluster has IBIS.
    broker: Option<Broker>,
}

impl<'a> Lab<'a> {
    fn cluster(&self) -> Result<&Cluster<'a>> {
        self.cluster.as_ref().context("Hadoop is not running")
    }
}

impl Site for Lab<'_> {
    fn enter(&mut self, arm: Arm) -> Result<()> {
        let with_ibis = arm == Arm::Ibis;
        // Only IBIS's arm needs a restart, but the others would then have warmer JVMs.
        (self.cluster, self.broker) = (None, None);
        let (kind, spec) = match with_ibis {
            true => ("Hadoop with IBIS", NodeSpec::with_ibis(&self.dist)),
            false => ("stock Hadoop", NodeSpec::default()),
        };
        let spec = spec.with("ibis.agent.dirs", self.local_dir.display());
        self.console.progress(&format!("Starting {kind}"));
        let specs = match self.is_metadata {
            true => super::metadata::nodes(spec),
            false => vec![spec],
        };
        let cluster = Cluster::start(self.workspace, &self.hadoop, &specs)?;
        cluster.wait_for_agents()?;
        if with_ibis {
            self.broker = Some(Broker::at(&[cluster.broker_address()], self.ask_broker)?);
        }
        self.cluster = Some(cluster);
        Ok(())
    }

    fn check(&mut self) -> Result<()> {
        (self.cluster.iter_mut()).try_for_each(Cluster::ensure_running)
    }

    fn command(&self, words: &[OsString]) -> Result<Command> {
        let mut command = self.cluster()?.client(0).with_scripts(words)?;
        command.current_dir(&self.work_dir);
        command.envs(self.variables.iter().cloned());
        Ok(command)
    }

    fn ibis_run(&self) -> Option<Vec<OsString>> {
        (self.broker.as_ref()).map(|_| vec![self.dist.program().into(), "run".into()])
    }

    fn broker(&self) -> Option<&Broker> {
        self.broker.as_ref()
    }

    fn off_the_clock(&self, work: &dyn Fn() -> Result<()>) -> Result<()> {
        let trials = Trials::new(self.cluster()?, &self.disks);
        Disk::at_full_speed(&self.disks, || {
            trials.end_containers()?;
            work()?;
            trials.end_containers()
        })
    }

    fn kill(&self, applications: &[ApplicationId]) -> Result<()> {
        let cluster = self.cluster()?;
        (applications.iter()).try_for_each(|&id| cluster.kill_application(id))
    }
}
