//! Clusters part-way through a rollout. One node runs the containers, and another holds the blocks.

use anyhow::Result;
use ibis_lab::{Charges, Cluster, Hadoop, Moved, NodeSpec, Workspace, wait_for};
use ibis_tests::{
    PATIENCE, check_charges, check_health_but_for, dist, generate_rows, submit_spilling_sort,
    validate,
};

#[test]
#[ignore = "make test-matrix"]
fn clients_with_ibis_use_a_datanode_without() -> Result<()> {
    sort_on(NodeSpec::with_ibis(&dist()?), NodeSpec::default())
}

/// The ResourceManager has no IBIS either, so there is no broker.
#[test]
#[ignore = "make test-matrix"]
fn clients_without_ibis_use_a_datanode_with_it() -> Result<()> {
    sort_on(NodeSpec::default(), NodeSpec::with_ibis(&dist()?))
}

fn sort_on(mut compute: NodeSpec, storage: NodeSpec) -> Result<()> {
    let sees_hdfs = storage.ibis.is_some();
    // HDFS puts nothing in an archive unless it is told to.
    compute.storage_type = Some("ARCHIVE".to_owned());
    let nodes = [compute, storage.without_node_manager()].map(|node| {
        node.with("dfs.replication", 1)
            .with("mapreduce.client.submit.file.replication", 1)
    });
    let hadoop = Hadoop::fetch(Hadoop::DEFAULT_VERSION)?;
    let workspace = Workspace::create()?;
    let mut cluster = Cluster::start(&workspace, &hadoop, &nodes)?;
    wait_for("the agent", PATIENCE, || Ok(Charges::read(&cluster).ok()))?;

    let sum = generate_rows(&cluster)?;
    let mut sort = submit_spilling_sort(&cluster, "/rows", "/sorted")?;
    sort.wait()?;
    validate(&cluster, "/sorted", &sum)?;

    // The one agent sees either the blocks or the containers' files.
    let mut expected = Moved::by_mapreduce(&sort)?;
    for moved in &mut expected {
        moved.bytes *= u64::from((moved.kinds == "hdfs") == sees_hdfs);
    }
    check_charges(&Charges::read(&cluster)?, sort.application()?, &expected)?;
    let no_broker = sees_hdfs.then_some("no answer from the broker");
    check_health_but_for(&mut cluster, no_broker)
}
