//! A Hive query is charged to the application that runs it, whoever that belongs to.

use anyhow::{Context, Result};
use ibis_lab::engines::{Hive, HiveServer};
use ibis_lab::{Charges, Cluster, MIB, Moved, NodeSpec, Words, Workspace, wait_for};
use ibis_tests::{PATIENCE, check_charges, check_health, dist};

const ANALYST: &str = "analyst";

#[test]
#[ignore = "make test-engines"]
fn a_query_is_charged_with_and_without_impersonation() -> Result<()> {
    let (hadoop, hive) = (Hive::hadoop()?, Hive::fetch()?);
    let workspace = Workspace::create()?;
    // Block tokens name the user behind each read, so the DataNode can doubt a client's claim.
    let node = NodeSpec::with_ibis(&dist()?).with("dfs.block.access.token.enable", true);
    let mut cluster = Cluster::start(&workspace, &hadoop, &[Hive::trusted_by(node)])?;
    cluster.wait_for_agents()?;
    let words = Words::new(1, 20 * MIB);
    words.write(&cluster, "/words")?;

    for (impersonate, owner) in [(true, ANALYST), (false, Hive::USER)] {
        let server = hive.start(&cluster, impersonate)?;
        check_query(&cluster, &server, words, owner).with_context(|| format!("as {owner}"))?;
    }
    check_health(&mut cluster)
}

fn check_query(cluster: &Cluster, hive: &HiveServer, words: Words, owner: &str) -> Result<()> {
    let before = Charges::read(cluster)?;
    let statements = [
        "CREATE EXTERNAL TABLE words (line STRING) LOCATION '/words'",
        "CREATE TABLE copied AS SELECT line FROM words DISTRIBUTE BY LENGTH(line)",
        "SELECT SUM(LENGTH(line) + 1) FROM copied",
        "DROP TABLE copied",
    ];
    let mut client = hive.run(ANALYST, &statements)?;
    let mut session = None;
    wait_for("the query", PATIENCE, || {
        let jobs = cluster.nodes()[0].agent().status()?.jobs;
        session = jobs
            .into_iter()
            .chain(session.take())
            .max_by_key(|job| job.id);
        Ok(client.succeeded()?.then_some(()))
    })?;

    let bytes = words.total_bytes();
    assert_eq!(client.figure("row: "), Some(bytes as f64));
    let session = session.context("the broker listed no application")?;
    assert_eq!(session.user, owner);
    let charges = Charges::read(cluster)?.since(&before);
    let expected = [Moved::written("hdfs", bytes), Moved::read("shuffle", bytes)];
    check_charges(&charges, session.id, &expected)?;
    // Besides the tables, the application reads Hive's own large jar.
    let read = charges.of(session.id, "hdfs", "read");
    assert!(read >= 2 * bytes, "{charges}");
    assert!(charges.of_all("hdfs", "read") - read < MIB, "{charges}");
    Ok(())
}
