//! A real NameNode under a storm of calls, with Hadoop's two call queues and with IBIS's.
//!
//! The queues take turns in one NameNode, by `-refreshCallQueue`, so all meet the same warm JVMs.
//! A refresh is too slow for differences of 3% on a machine whose speed drifts. So for throughput the
//! load alternates between that NameNode's two ports, of which the second keeps the stock queue.

use std::{collections::BTreeMap, fs, time::Duration};

use anyhow::{Context, Result, ensure};
use ibis_lab::{
    Cluster, Dist, Hadoop, NodeSpec, Workspace,
    engines::{CallRate, MetadataLoad},
    wait_for,
};
use ibis_protocol::metadata::QueueState;

use crate::{daemons::free_address, print_row};

const IBIS_QUEUE: &str = "org.ibis.shim.NameNodeCallQueue";
/// Each queue, with its keys after `ipc.PORT.`. Costs by time are FairCallQueue's best setting here.
const QUEUES: [(&str, &[(&str, &str)]); 3] = [
    (
        "Stock",
        &[("callqueue.impl", "java.util.concurrent.LinkedBlockingQueue")],
    ),
    (
        "FairCallQueue",
        &[
            ("callqueue.impl", "org.apache.hadoop.ipc.FairCallQueue"),
            ("scheduler.impl", "org.apache.hadoop.ipc.DecayRpcScheduler"),
            (
                "cost-provider.impl",
                "org.apache.hadoop.ipc.WeightedTimeCostProvider",
            ),
            // So that it has judged the users within the time that a case gets to settle.
            ("decay-scheduler.period-ms", "1000"),
        ],
    ),
    ("IBIS", &[("callqueue.impl", IBIS_QUEUE)]),
];

const JOBS: &str = "job big ann default 1
    job small ann default 1
    job favoured ann default 2
    job light ann default 1
    job stranger bob default 1";
const STORM: &str = "start many big 64 walk 0
    start few small 4 walk 0
    start own light 2 stat 10
    start other stranger 2 stat 10";
const WEIGHTED: &str = "start many big 64 walk 0\nstart few favoured 4 walk 0";
const SMALL_CALLS: &str = "start many big 64 mix 0\nstart few small 4 mix 0";
const SETTLE: Duration = Duration::from_secs(1);
const ALTERNATIONS: usize = 10;
const BRIEF: Duration = Duration::from_millis(400);

#[derive(clap::Args)]
pub struct Args {
    /// How long each case is measured
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=120))]
    seconds: u16,

    /// The NameNode's handler threads
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..=1000))]
    handlers: u16,
}

pub fn run(args: &Args, dist: &Dist, workspace: &Workspace, rounds: u32) -> Result<()> {
    let hadoop = Hadoop::fetch(Hadoop::DEFAULT_VERSION)?;
    let stock_port = free_address()?;
    let mut node = MetadataLoad::on(NodeSpec::with_ibis(dist).without_node_manager())
        .with("ibis.metadata.enabled", true)
        .with("dfs.namenode.servicerpc-address", &stock_port)
        .with("dfs.namenode.service.handler.count", args.handlers)
        .with("dfs.namenode.handler.count", args.handlers);
    node.jvm_options.push("-XX:TieredStopAtLevel=4".into());
    let cluster = Cluster::start(workspace, &hadoop, &[node])?;
    let site = fs::read_to_string(cluster.nodes()[0].conf_dir().join("hdfs-site.xml"))?;
    let mut load = MetadataLoad::start(&cluster)?;
    load.run(JOBS)?;
    for job in ["big", "small"] {
        load.run(&format!("redirect stock-{job} {job} hdfs://{stock_port}"))?;
    }
    MetadataLoad::keep_apart(&cluster)?;

    let length = Duration::from_secs(args.seconds.into());
    for queue in 0..QUEUES.len() {
        switch(&cluster, &mut load, &site, queue)?;
        measure(&mut load, SMALL_CALLS, length / 2)?;
        measure(&mut load, STORM, Duration::ZERO)?;
    }
    let mut results = QUEUES.map(|_| Vec::new());
    for round in 0..rounds as usize {
        for queue in (0..QUEUES.len()).map(|turn| (turn + round) % QUEUES.len()) {
            switch(&cluster, &mut load, &site, queue)?;
            let figures = run_cases(&mut load, length)?;
            eprintln!("Round {}, {}: {figures:.3?}", round + 1, QUEUES[queue].0);
            results[queue].push(figures);
        }
    }
    report(&results);

    switch(&cluster, &mut load, &site, QUEUES.len() - 1)?;
    println!("\n| Calls | Stock, a second | IBIS | % of stock |\n|---|---|---|---|");
    for (name, kind) in [("Tree walks", "walk"), ("Small calls", "mix")] {
        let all = (0..rounds).map(|_| throughputs(&mut load, kind));
        print_row(name, &all.collect::<Result<Vec<_>>>()?);
    }
    Ok(())
}

/// `site` is hdfs-site.xml as `ibis enable` left it.
fn switch(cluster: &Cluster, load: &mut MetadataLoad, site: &str, queue: usize) -> Result<()> {
    let (name, keys) = QUEUES[queue];
    let port = cluster.namenode_port();
    let properties = String::from_iter(keys.iter().map(|(key, value)| {
        format!("<property><name>ipc.{port}.{key}</name><value>{value}</value></property>\n")
    }));
    let text = site.replace("</configuration>", &(properties + "</configuration>"));
    fs::write(cluster.nodes()[0].conf_dir().join("hdfs-site.xml"), text)?;
    let began = std::time::Instant::now();
    load.run("refresh")?;
    let log = cluster.namenode_log();
    // The last such line is of the second port.
    let in_use = log
        .lines()
        .filter(|it| it.contains("Replacement: "))
        .nth_back(1);
    let in_use = in_use.context("the NameNode did not log its new queue")?;
    let class = format!("Replacement: {}", keys[0].1);
    ensure!(in_use.contains(&class), "expected {name}: {in_use}");
    if keys[0].1 != IBIS_QUEUE {
        return Ok(());
    }
    wait_for("IBIS to share calls", Duration::from_secs(60), || {
        let status = cluster.broker_status()?;
        let mut reports = status.namenodes.iter().map(|it| &it.report);
        let age_ms = began.elapsed().as_millis() as u64;
        let shares = reports.any(|it| it.state == QueueState::Sharing && it.age_ms <= age_ms);
        Ok(shares.then_some(()))
    })
}

fn measure(
    load: &mut MetadataLoad,
    groups: &str,
    length: Duration,
) -> Result<BTreeMap<String, CallRate>> {
    load.run(groups)?;
    load.measure(SETTLE)?;
    let got = load.measure(length.max(Duration::from_millis(1)))?;
    load.run("stop")?;
    Ok(got)
}

/// The stock queue's calls a second, IBIS's, and that as a percentage.
fn throughputs(load: &mut MetadataLoad, kind: &str) -> Result<[f64; 3]> {
    let mut rates = [0.0; 2];
    for turn in 0..2 * ALTERNATIONS {
        let side = turn.div_ceil(2) % 2;
        let port = ["stock-", ""][side];
        load.run(&format!(
            "start many {port}big 64 {kind} 0\nstart few {port}small 4 {kind} 0"
        ))?;
        load.measure(BRIEF)?;
        let got = load.measure(BRIEF)?;
        load.run("stop")?;
        rates[side] +=
            got.values().map(|it| it.calls_per_second).sum::<f64>() / ALTERNATIONS as f64;
    }
    Ok([rates[0], rates[1], 100.0 * rates[1] / rates[0]])
}

/// Three Jain indices and two p99s. Within a case both jobs make the same calls, so their counts
/// stand for their service.
fn run_cases(load: &mut MetadataLoad, length: Duration) -> Result<[f64; 5]> {
    let storm = measure(load, STORM, length)?;
    let weighted = measure(load, WEIGHTED, length / 2)?;
    let small = measure(load, SMALL_CALLS, length / 2)?;
    let rates =
        |got: &BTreeMap<String, CallRate>| ["few", "many"].map(|it| got[it].calls_per_second);
    let jain = |[few, many]: [f64; 2], weight: f64| {
        let few = few / weight;
        (few + many).powi(2) / (2.0 * (few * few + many * many))
    };
    Ok([
        jain(rates(&storm), 1.0),
        jain(rates(&weighted), 2.0),
        jain(rates(&small), 1.0),
        storm["own"].p99_ms,
        storm["other"].p99_ms,
    ])
}

fn report(results: &[Vec<[f64; 5]>; 3]) {
    let table = |header: &str, row: &dyn Fn(&str, &[[f64; 5]])| {
        let rule = "---|".repeat(header.matches('|').count() + 2);
        println!("\n| Queue | {header} |\n|{rule}");
        (QUEUES.iter().zip(results)).for_each(|(queue, rounds)| row(queue.0, rounds));
    };
    table(
        "Jain index × 100: tree walks | The same at 2:1 | Small calls",
        &|name, rounds| {
            let indices = |it: &[f64; 5]| [0, 1, 2].map(|column| 100.0 * it[column]);
            print_row(name, &Vec::from_iter(rounds.iter().map(indices)));
        },
    );
    table(
        "Light client's p99, ms: the storm's user | Another user",
        &|name, rounds| {
            print_row(
                name,
                &Vec::from_iter(rounds.iter().map(|it| [it[3], it[4]])),
            );
        },
    );
}
