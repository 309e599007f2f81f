//! TWINS in a MapReduce job's tasks. The shim's `TwinsCheck` looks at the windows themselves.

use std::{fs, path::Path};

use anyhow::Result;
use ibis_lab::{Cluster, Hadoop, MIB, NodeSpec, Workload, Workspace};
use ibis_tests::dist;

fn logs_in(dir: &Path) -> String {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let text = |path: &Path| fs::read_to_string(path).unwrap_or_else(|_| logs_in(path));
    entries.map(|entry| text(&entry.path())).collect()
}

#[test]
#[ignore = "make test-twins"]
fn only_the_tasks_of_a_job_that_asks_take_part_and_they_share_notes() -> Result<()> {
    let (hadoop, dist) = (Hadoop::fetch(Hadoop::DEFAULT_VERSION)?, dist()?);
    let workspace = Workspace::create()?;
    let node = NodeSpec::with_ibis(&dist).with("dfs.replication", 1);
    let specs = [node.clone(), node.without_node_manager()];
    let cluster = Cluster::start(&workspace, &hadoop, &specs)?;
    let run = |workload: Workload| {
        let mut job = cluster.submit(&workload.command_line())?;
        let id = job.application()?.to_string();
        job.wait()?;
        anyhow::Ok((logs_in(&cluster.container_log_dir().join(&id)), id))
    };
    let (logs, _) = run(Workload::write("/input", 2, 8 * MIB))?;
    assert!(!logs.is_empty() && !logs.contains("TWINS"), "{logs}");

    let (logs, id) = run(Workload::read("/input", 2, 8 * MIB).with("ibis.job.twins", true))?;
    let notes = format!("appcache/{id}/ibis-twins");
    let started = logs
        .lines()
        .filter(|line| line.contains("TWINS has started"));
    // The ApplicationMaster, and both maps.
    assert!(
        started.filter(|it| it.ends_with(&notes)).count() >= 3,
        "{logs}"
    );
    assert!(!logs.contains("without TWINS"), "{logs}");
    Ok(())
}
