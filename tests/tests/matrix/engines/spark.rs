//! Spark's HDFS traffic, shuffle files and spills are charged to its application.

use anyhow::{Context, Result};
use ibis_lab::engines::{Spark, SparkSort};
use ibis_lab::{Charges, Cluster, Hadoop, MIB, NodeSpec, Workspace};
use ibis_tests::{check_charges, check_health, dist, generate_rows, validate};

#[test]
#[ignore = "make test-engines"]
fn a_sort_is_charged_with_and_without_the_shuffle_service() -> Result<()> {
    let (hadoop, spark) = (Hadoop::fetch(Hadoop::DEFAULT_VERSION)?, Spark::fetch()?);
    let workspace = Workspace::create()?;
    let node = spark.with_shuffle_service(NodeSpec::with_ibis(&dist()?))?;
    let mut cluster = Cluster::start(&workspace, &hadoop, &[node])?;
    cluster.wait_for_agents()?;
    let sort = spark.sort(&cluster)?;
    let sum = generate_rows(&cluster)?;

    for (deploy_mode, shuffle_service) in [("cluster", false), ("client", true)] {
        let output = format!("/sorted-{deploy_mode}");
        check_sort(&cluster, &sort, &output, deploy_mode, shuffle_service)
            .with_context(|| format!("in {deploy_mode} mode"))?;
        validate(&cluster, &output, &sum)?;
    }
    check_health(&mut cluster)
}

fn check_sort(
    cluster: &Cluster,
    sort: &SparkSort,
    output: &str,
    deploy_mode: &str,
    shuffle_service: bool,
) -> Result<()> {
    let settings = [
        &format!("spark.submit.deployMode={deploy_mode}"),
        &format!("spark.shuffle.service.enabled={shuffle_service}"),
        "spark.shuffle.spill.numElementsForceSpillThreshold=50000",
    ];
    let mut job = sort.submit("/rows", output, &settings)?;
    job.wait()?;

    // Each is so large a part of the shuffle's bytes that its loss would show.
    for name in ["fetched", "spilled"] {
        assert!(sort.count(output, name)? > 10 * MIB, "too little {name}");
    }
    let moved = sort.moved(output)?;
    check_charges(&Charges::read(cluster)?, job.application()?, &moved)
}
