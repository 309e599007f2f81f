//! `ibis doctor`: checks this host and its cluster, and changes nothing.
//!
//! Each check has a `gather`, which asks the system and may hang, and a pure `judge`.

mod agent;
mod bounded;
mod broker;
mod conf;
mod filesystems;
mod finding;
mod hooks;
mod kernel;
mod library;
mod report;
mod security;
mod socket;
mod trial;

use std::{fs, path::PathBuf, process::ExitCode, time::Duration};

use anyhow::{Context, anyhow};
use clap::ValueEnum;
use ibis_protocol::broker::{ACCESS_PATH, CLUSTER_PATH};
use ibis_settings::{Role, Settings, Source};
use reqwest::Method;

use self::{
    bounded::{Late, Probes},
    finding::{Check, Finding},
};
use crate::{conf::print, conf_args::ConfArgs, remote, wiring};

/// The checks that cannot be made without the settings.
const BY_SETTINGS: [Check; 6] = [
    Check::Filesystems,
    Check::Socket,
    Check::Agent,
    Check::Broker,
    Check::Nodes,
    Check::Security,
];

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    conf: ConfArgs,

    /// Try the hooks on these classes, in a JVM of their own: "$(hadoop classpath)"
    #[arg(long, value_name = "PATH", alias = "classpath")]
    class_path: Option<String>,

    /// The java for --class-path [default: $JAVA_HOME/bin/java, else the one on $PATH]
    #[arg(long, value_name = "FILE", requires = "class_path")]
    java: Option<PathBuf>,

    /// What this host runs [default: by which of Hadoop's directories exist]
    #[arg(long, value_delimiter = ',', value_parser = wiring::role_parser())]
    role: Vec<Role>,

    /// Make only these checks
    #[arg(long, value_name = "CHECK", value_delimiter = ',')]
    only: Vec<Check>,

    /// Leave these checks out
    #[arg(long, value_name = "CHECK", value_delimiter = ',')]
    #[arg(conflicts_with = "only")]
    skip: Vec<Check>,

    /// The longest wait for any one answer
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    timeout: u64,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    fn wants(&self, check: Check) -> bool {
        (self.only.is_empty() || self.only.contains(&check)) && !self.skip.contains(&check)
    }

    fn wants_agent_status(&self) -> bool {
        self.wants(Check::Agent) || self.wants(Check::Hooks) && self.class_path.is_none()
    }

    fn needs_conf(&self) -> bool {
        self.wants(Check::Conf)
            || self.wants_agent_status()
            || BY_SETTINGS.iter().any(|check| self.wants(*check))
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let checks = Check::value_variants();
    anyhow::ensure!(
        checks.iter().any(|check| args.wants(*check)),
        "--skip leaves nothing to check"
    );
    let mut findings = examine(&args)?;
    findings.sort_by_key(|finding| finding.check);
    print(&match args.json {
        true => report::json(&findings),
        false => report::text(&findings),
    })?;
    Ok(report::exit_status(&findings).into())
}

fn examine(args: &Args) -> anyhow::Result<Vec<Finding>> {
    let (source, dist) = (args.conf.source()?, wiring::own_dist()?);
    let probes = Probes(Duration::from_secs(args.timeout));
    let mut findings = Vec::new();
    let (mut settings, mut other_jars) = (None, Vec::new());
    if args.needs_conf() {
        let facts = read_conf(args, source, dist.clone(), probes)?;
        // Bad settings are told whatever was asked for, since they stop the other checks.
        if args.wants(Check::Conf) || facts.settings.is_err() {
            findings.extend(conf::judge(&facts));
        }
        other_jars.extend(facts.survey.into_iter().flat_map(|it| it.other_jars));
        settings = facts.settings.ok();
    }

    let class_path = args.class_path.clone().filter(|_| args.wants(Check::Hooks));
    let mut roles = wiring::roles_or_all(&args.role);
    // A NameNode has no hooks unless the admin chooses so.
    roles.retain(|role| *role != Role::NameNode || !args.role.is_empty());
    let trial = class_path.map(|path| trial::start(probes, &dist, args.java.clone(), path, roles));
    let library = (args.wants(Check::Library))
        .then(|| probes.start(move || library::gather(&dist, &other_jars, probes.inner())));
    match settings {
        Some(settings) => findings.extend(examine_host(args, settings, probes)),
        None => findings.extend(
            (BY_SETTINGS.into_iter().filter(|check| args.wants(*check))).map(|check| {
                check.skipped("the settings cannot be read", "correct them, as above")
            }),
        ),
    }
    if args.wants(Check::Kernel) {
        findings.extend(kernel::judge(&kernel::gather()));
    }
    findings.extend(library.into_iter().flat_map(|it| library::judge(it.wait())));
    if let Some(trial) = trial {
        let outcome = trial.wait().unwrap_or_else(|late| Err(late.to_string()));
        findings.extend(hooks::judge_trial(outcome, !args.role.is_empty()));
    }
    Ok(findings)
}

fn read_conf(
    args: &Args,
    source: Source,
    dist: PathBuf,
    probes: Probes,
) -> anyhow::Result<conf::Facts> {
    let dir = source.conf_dir().map(PathBuf::from);
    let dir =
        dir.context("no conf directory was found; pass --conf DIR, or set HADOOP_CONF_DIR")?;
    let unusable = format!("cannot open the conf directory {dir:?}");
    let roles = wiring::roles_or_all(&args.role);
    let reading = probes
        .start(move || fs::metadata(dir.join(".")).map(|_| conf::gather(&source, &dist, &roles)));
    let facts = reading.wait().map_err(|late| anyhow!("{unusable}: {late}"));
    facts?.context(unusable)
}

/// Everything is asked at once, so that several things that hang cost one wait.
fn examine_host(args: &Args, settings: Settings, probes: Probes) -> Vec<Finding> {
    let dirs = filesystems::start(&settings, probes);
    let socket = args.wants(Check::Socket).then(|| {
        let settings = settings.clone();
        probes.start(move || socket::gather(&settings))
    });
    let agent = args.wants_agent_status().then(|| {
        let address = settings.agent.http_address.clone();
        probes.start(move || remote::agent_status(&address))
    });
    let cluster = (args.wants(Check::Broker) || args.wants(Check::Nodes)).then(|| {
        let settings = settings.clone();
        probes.start(move || remote::ask_broker(&settings, Method::GET, CLUSTER_PATH, None))
    });
    let security = args.wants(Check::Security).then(|| {
        let (here, there) = (settings.clone(), settings.clone());
        (
            probes.start(move || security::gather(&here)),
            probes.start(move || remote::ask_broker(&there, Method::GET, ACCESS_PATH, None)),
        )
    });

    let dirs = Vec::from_iter(dirs.into_iter().map(|it| it.wait(&args.role)));
    let host = agent::Host::new(&args.role, &dirs);
    let mut findings = filesystems::judge(&dirs);
    if let Some(socket) = socket {
        findings.extend(socket::judge(&settings.agent.socket, socket.wait(), &host));
    }
    if let Some(agent) = agent {
        let status = answer(agent.wait(), &settings.agent.http_address);
        findings.extend(agent::judge(&status, &host, &settings));
        findings.extend(hooks::judge_running(status.as_ref().ok(), &host));
        // Asked about hooks alone, silence must not pass for health.
        if !args.wants(Check::Agent) && status.is_err() {
            let fix = "start the agent, or pass --class-path \"$(hadoop classpath)\"";
            findings.push(Check::Hooks.error("there is nothing to check the hooks by", fix));
        }
    }
    if let Some(cluster) = cluster {
        let status = answer(cluster.wait(), &settings.broker.addresses.join(", "));
        findings.extend(broker::judge(&status, &settings));
        findings.extend(broker::judge_nodes(&status, args.wants(Check::Broker)));
    }
    if let Some((files, access)) = security {
        let addresses = &settings.broker.addresses;
        let status = answer(access.wait(), &addresses.join(", "));
        findings.extend(security::judge_files(files.wait()));
        findings.extend(security::judge_broker(&status, addresses));
    }
    findings.retain(|finding| args.wants(finding.check));
    findings
}

/// A daemon's status, or why there is none, without the advice that `ibis status` adds.
fn answer<T>(outcome: Result<anyhow::Result<T>, Late>, address: &str) -> Result<T, String> {
    let first_sentence = |error: anyhow::Error| {
        let text = error.to_string();
        text.split(". ").next().unwrap_or_default().to_owned()
    };
    let outcome = outcome.map_err(|late| format!("{address}: {late}"))?;
    outcome.map_err(first_sentence)
}
