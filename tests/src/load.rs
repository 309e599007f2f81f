//! A cluster of two nodes that is kept at work while things are done to it.

use anyhow::{Context, Result, ensure};
use ibis_lab::{Cluster, ContainerJvm, Hadoop, MIB, NodeSpec, Workspace, wait_for};

use crate::replicas::Replicas;
use crate::round::{Round, Step, WORDS_DIR, Work, words};
use crate::{PATIENCE, fsck};

/// A limit keeps streams waiting for the agent even when the job is alone.
const PACED: &str = "-Dibis.job.weight=8 -Dibis.job.limit=16m";
const PACED_WEIGHT: f64 = 8.0;
/// More than a job's jar, settings and history.
const AT_WORK_BYTES: u64 = 4 * MIB;
/// Their numbers have no common factor, so each work meets each policy.
const WORKS: [Work; 4] = [Work::Sort, Work::Count, Work::Sort, Work::Files];
const POLICIES: [&str; 3] = [
    "-Dibis.job.weight=1",
    PACED,
    "-Dibis.job.weight=32 -Dibis.job.bandwidth=10m",
];

/// Runs rounds of jobs, and checks each round's result, `fsck` and replicas as it ends.
///
/// Every block is on the first node, so only the second's DataNode may be ended.
pub struct Load<'a> {
    /// Where they run.
    pub cluster: Cluster<'a>,
    rounds: Vec<Round>,
    /// How many rounds are kept running.
    lanes: usize,
    started: usize,
    replicas: Replicas,
    failed_attempts: Vec<String>,
    killed_tasks: usize,
}

impl<'a> Load<'a> {
    /// Starts the cluster, and no job yet.
    pub fn start(workspace: &'a Workspace, nodes: [NodeSpec; 2]) -> Result<Self> {
        let nodes = nodes.map(|node| {
            // Attempts that fail are counted, so a retry hides nothing.
            node.with("mapreduce.map.maxattempts", 4)
                .with("mapreduce.reduce.maxattempts", 4)
                .with("yarn.app.mapreduce.am.job.node-blacklisting.enable", false)
                // There is no third DataNode to turn to.
                .with(
                    "dfs.client.block.write.replace-datanode-on-failure.policy",
                    "NEVER",
                )
        });
        let hadoop = Hadoop::fetch(Hadoop::DEFAULT_VERSION)?;
        let cluster = Cluster::start(workspace, &hadoop, &nodes)?;
        cluster.wait_for_agents()?;
        Ok(Self {
            cluster,
            rounds: Vec::new(),
            lanes: 0,
            started: 0,
            replicas: Replicas::default(),
            failed_attempts: Vec::new(),
            killed_tasks: 0,
        })
    }

    /// Adds one sort, with a weight and a limit.
    pub fn add_sort(&mut self) {
        self.add(Work::Sort, PACED);
    }

    /// Keeps so many rounds of mixed jobs running, until [`Load::finish`].
    pub fn keep_busy(&mut self, lanes: usize) -> Result<()> {
        if !self.cluster.exists(WORDS_DIR)? {
            words().write(&self.cluster, WORDS_DIR)?;
        }
        self.lanes = lanes;
        Ok(())
    }

    fn add(&mut self, work: Work, options: &str) {
        self.started += 1;
        let dir = format!("/round{}", self.started);
        self.rounds.push(Round::new(work, dir, options));
    }

    /// How many rounds have ended well, and how many blocks had two replicas to compare.
    pub fn checked(&self) -> (usize, usize) {
        (self.started - self.rounds.len(), self.replicas.compared())
    }

    /// As the lab's `wait_for`, while the rounds go on.
    pub fn wait_for<T>(
        &mut self,
        what: &str,
        mut probe: impl FnMut(&Self) -> Result<Option<T>>,
    ) -> Result<T> {
        wait_for(what, 3 * PATIENCE, || {
            self.poll()?;
            probe(self)
        })
    }

    fn poll(&mut self) -> Result<()> {
        self.cluster.ensure_running()?;
        while self.rounds.len() < self.lanes {
            let next = self.started;
            self.add(WORKS[next % WORKS.len()], POLICIES[next % POLICIES.len()]);
        }
        for mut round in std::mem::take(&mut self.rounds) {
            let ended = round.poll(&self.cluster);
            if !ended.with_context(|| format!("in {}", round.dir))? {
                self.rounds.push(round);
                continue;
            }
            self.failed_attempts.extend(round.failed_attempts());
            ensure!(
                self.failed_attempts.len() <= self.killed_tasks,
                "only {} tasks were killed, but these failed:\n{}",
                self.killed_tasks,
                self.failed_attempts.join("\n\n")
            );
            let nodes = self.cluster.nodes();
            self.replicas.compare(&nodes[0], &nodes[1])?;
            self.cluster.delete(&round.dir)?;
        }
        Ok(())
    }

    /// Waits until a node's agent has the sort's job at work, with its policy from the broker.
    pub fn await_writes(&mut self, node: usize, step: Step) -> Result<()> {
        self.wait_for("a job to write", |load| {
            let status = load.cluster.nodes()[node].agent().status();
            let round = load.rounds.first().filter(|round| !round.is_past(step));
            let round =
                round.with_context(|| format!("{step:?} was not scheduled: {status:#?}"))?;
            let (Some(id), Ok(status)) = (round.application_of(step), status) else {
                return Ok(None);
            };
            let mut tenants = status.disks.iter().flat_map(|disk| &disk.tenants);
            let is_at_work = tenants.any(|it| {
                it.tenant.application() == Some(id)
                    && it.written_bytes >= AT_WORK_BYTES
                    && it.limit_bytes_per_second.is_some()
                    && f64::from(it.weight) == PACED_WEIGHT
            });
            Ok(is_at_work.then_some(()))
        })
    }

    /// The process id of a running task, if there is one.
    pub(crate) fn task(&self) -> Option<u32> {
        let applications = self.rounds.iter().filter_map(Round::application);
        let mut jvms =
            applications.flat_map(|id| ContainerJvm::all_of(self.cluster.workspace(), id));
        jvms.find(|jvm| !jvm.is_master).map(|jvm| jvm.pid)
    }

    /// One more attempt may fail.
    pub(crate) fn excuse_a_task(&mut self) {
        self.killed_tasks += 1;
    }

    /// Lets the running rounds end, and starts no more.
    pub fn finish(&mut self) -> Result<()> {
        self.lanes = 0;
        self.wait_for("the jobs to end", |load| {
            Ok(load.rounds.is_empty().then_some(()))
        })
    }

    /// What holds at the very end, whatever was done.
    pub fn check(&mut self) -> Result<()> {
        self.finish()?;
        fsck(&self.cluster)?;
        ensure!(self.replicas.compared() > 0, "no block had two replicas");
        for node in self.cluster.nodes() {
            for log in [node.datanode_log(), node.node_manager_log()] {
                let mut lines = log.lines();
                let fault = lines.find(|it| it.contains("IBIS is off") || it.contains("panicked"));
                ensure!(fault.is_none(), "{fault:?}");
            }
        }
        Ok(())
    }
}
