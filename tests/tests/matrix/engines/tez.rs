//! A Tez job's HDFS reads, shuffle and spills are charged to its application.

use anyhow::Result;
use ibis_lab::engines::Tez;
use ibis_lab::{Charges, Cluster, Hadoop, MIB, Moved, NodeSpec, Words, Workspace};
use ibis_tests::{check_charges, check_health, dist};

#[test]
#[ignore = "make test-engines"]
fn a_dag_is_charged_by_kind() -> Result<()> {
    let hadoop = Hadoop::fetch(Hadoop::DEFAULT_VERSION)?;
    let tez = Tez::fetch(Tez::DEFAULT_VERSION)?;
    let workspace = Workspace::create()?;
    let mut cluster = Cluster::start(&workspace, &hadoop, &[NodeSpec::with_ibis(&dist()?)])?;
    cluster.wait_for_agents()?;
    let words = Words::new(1, 40 * MIB);
    words.write(&cluster, "/words")?;

    let mut job = tez.count_words(&cluster, "/words", "/counts")?;
    job.wait()?;

    let counts = String::from_utf8(cluster.read_file("/counts/part-v002-o000-r-00000")?)?;
    let count = format!("\t{}", words.count_of_each());
    let right = counts.lines().filter(|line| line.ends_with(&count));
    assert_eq!(right.count() as u64, Words::DISTINCT, "{counts}");
    let moved = Moved::by_tez(&job)?;
    assert!(job.figure("SHUFFLE_BYTES=") > Some(4.0 * MIB as f64));
    check_charges(&Charges::read(&cluster)?, job.application()?, &moved)?;
    check_health(&mut cluster)
}
