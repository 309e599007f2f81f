//! `ibis compare` on real Hadoop, at the smallest sizes. No test judges a time.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use ibis_lab::{Cluster, Disk, GIB, Hadoop, MIB, NodeSpec, Workspace, wait_for};
use ibis_protocol::{Mode, ModeSource};
use ibis_tests::{PATIENCE, dist};
use serde_json::Value;

/// A new directory that is kept, so that the report and the logs can be read afterwards.
fn kept_dir(name: &str) -> Result<PathBuf> {
    let dir = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    if dir.exists() {
        fs::remove_dir_all(&dir)?;
    }
    fs::create_dir_all(&dir)?;
    Ok(dir)
}

fn compare(dir: &Path, arguments: &str) -> Result<Command> {
    let mut command = Command::new(dist()?.program());
    command.args(["compare", "--rounds", "1", "--percent", "2", "--out", "out"]);
    command.args(arguments.split(' ')).current_dir(dir);
    Ok(command)
}

fn succeed(mut command: Command) -> Result<()> {
    let status = command.status()?;
    ensure!(status.success(), "ibis compare ended with {status}");
    Ok(())
}

/// What was measured in each run. The runs must be those of `arms`.
fn measured<const N: usize>(dir: &Path, arms: [&str; N]) -> Result<[Value; N]> {
    let results: Value = serde_json::from_slice(&fs::read(dir.join("out/results.json"))?)?;
    let runs = results["runs"].as_array().into_iter().flatten();
    assert_eq!(Vec::from_iter(runs.map(|run| run["arm"].clone())), arms);
    Ok(std::array::from_fn(|index| {
        results["runs"][index]["measured"].clone()
    }))
}

#[track_caller]
fn assert_weighed(run: &Value) {
    for (index, weight) in [32, 1].into_iter().enumerate() {
        let tenant = &run["tenants"][index];
        let moved = tenant["bytes"].as_u64() > Some(MIB);
        assert!(moved && tenant["weight"] == weight, "{tenant}");
    }
}

fn hog_s_share(run: &Value) -> Option<f64> {
    Some(run["cgroups"]["hog_bytes"].as_f64()? / run["disks"][0]["bytes"].as_f64()?)
}

/// The entries of `dir` whose `file` mentions `text`.
fn mentioning(dir: &str, file: &str, text: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let mentions = |entry: &PathBuf| {
        String::from_utf8_lossy(&fs::read(entry.join(file)).unwrap_or_default()).contains(text)
    };
    entries.map(|it| it.path()).filter(mentions).collect()
}

fn cgroups() -> Vec<PathBuf> {
    let roots = ["/sys/fs/cgroup/blkio", "/sys/fs/cgroup"].into_iter();
    let entries = roots.flat_map(fs::read_dir).flatten().flatten();
    let ours = entries.filter(|it| {
        it.file_name()
            .to_string_lossy()
            .starts_with("ibis-compare-")
    });
    ours.map(|it| it.path()).collect()
}

#[test]
#[ignore = "make test-compare"]
fn teragen_s_containers_are_in_a_cgroup_that_misses_their_io_and_ibis_sees_it() -> Result<()> {
    let dir = kept_dir("compare-wordcount")?;
    succeed(compare(&dir, "wordcount-teragen")?)?;

    let arms = ["alone", "stock", "cgroup-throttle", "ibis", "cpu-rival"];
    let [alone, _, throttled, ibis, rival] = measured(&dir, arms)?;
    let bytes = |run: &Value| run["disks"][0]["bytes"].as_u64().unwrap();
    assert!(bytes(&rival) < 2 * bytes(&alone) && bytes(&ibis) > 2 * bytes(&alone));
    // Six maps and their master.
    assert!(throttled["cgroups"]["processes"][1].as_u64() >= Some(7));
    assert!(hog_s_share(&throttled).is_some_and(|share| share < 0.1));
    assert_weighed(&ibis);
    Ok(())
}

#[test]
#[ignore = "make test-compare"]
fn a_sigkill_leaves_no_disk_cgroup_or_daemon_and_the_comparison_resumes() -> Result<()> {
    let dir = kept_dir("compare-local-hog")?;
    let tmp = tempfile::tempdir_in("/var/tmp")?;
    let name = tmp.path().display().to_string();
    let command = || {
        let mut command = compare(&dir, "local-hog")?;
        command.env("TMPDIR", tmp.path()).stdin(Stdio::null());
        anyhow::Ok(command)
    };
    let left = || {
        [
            mentioning("/proc", "environ", &name),
            mentioning("/sys/block", "loop/backing_file", &name),
            cgroups(),
        ]
    };

    let mut comparison = command()?.spawn()?;
    let reached = wait_for("the victim beside a capped hog", 2 * PATIENCE, || {
        ensure!(comparison.try_wait()?.is_none(), "it has ended");
        let log = dir.join("out/logs/round1-cgroup-throttle-victim.log");
        Ok(log.exists().then(left))
    });
    comparison.kill()?;
    comparison.wait()?;
    assert!(reached?.iter().all(|kind| !kind.is_empty()));
    wait_for("the clean-up", PATIENCE, || {
        Ok(left().iter().all(Vec::is_empty).then_some(()))
    })?;
    assert!(fs::read_dir(&tmp)?.next().is_none());
    let before = measured(&dir, ["alone", "stock"])?;

    succeed(command()?)?;
    let arms = ["alone", "stock", "cgroup-throttle", "ibis"];
    let [alone, stock, throttled, ibis] = measured(&dir, arms)?;
    assert_eq!([alone, stock], before);
    assert!(hog_s_share(&throttled).is_some_and(|share| share > 0.1));
    assert_weighed(&ibis);
    Ok(())
}

#[test]
#[ignore = "make test-compare"]
fn a_swim_trace_s_jobs_run_and_are_each_timed() -> Result<()> {
    let dir = kept_dir("compare-swim")?;
    let trace = "a\t5\t5\t3000000\t2000000\t1000000\nempty\t6\t1\t0\t0\t0\n";
    fs::write(dir.join("trace.tsv"), trace)?;
    succeed(compare(
        &dir,
        "swim-teragen --trace trace.tsv --max-runs 1",
    )?)?;

    let [alone] = measured(&dir, ["alone"])?;
    assert_eq!(alone["job_seconds"].as_array().map(Vec::len), Some(2));
    assert!(alone["disks"][0]["bytes"].as_u64() >= Some(3_000_000));
    Ok(())
}

#[test]
#[ignore = "make test-compare"]
fn tpch_s_queries_give_the_generator_s_known_answers() -> Result<()> {
    for query in ["q9", "q21"] {
        let dir = kept_dir(&format!("compare-{query}"))?;
        let scenario = ibis_lab::compare::built_in(&format!("{query}-terasort")).unwrap();
        let keep_answer = format!("before-each = 'hadoop fs -get /tpch/{query}.result known'\n");
        // The hog is not run, so it needs no input.
        let scenario = scenario.replace("DISK_RATE * 240", "100");
        // The answers are known for the smallest scale.
        let scenario = scenario.replace("DISK_RATE * 20", "1");
        fs::write(dir.join("s.toml"), keep_answer + &scenario)?;
        succeed(compare(&dir, "s.toml --max-runs 1")?)?;

        let log = fs::read_to_string(dir.join("out/logs/round1-alone-victim.log"))?;
        let rows = Vec::from_iter(log.lines().filter_map(|it| it.strip_prefix("Row: ")));
        let known = fs::read_to_string(dir.join("known"))?;
        let known = Vec::from_iter(known.lines().skip(1));
        assert!(!known.is_empty() && rows.len() == known.len(), "{rows:?}");
        let parts = |row: &str| {
            let (keys, figure) = row.trim_end_matches('|').rsplit_once('|').unwrap();
            (keys.to_owned(), figure.parse::<f64>().unwrap())
        };
        for (row, known) in rows.into_iter().zip(known) {
            assert_eq!(parts(row), parts(known));
        }
    }
    Ok(())
}

#[test]
#[ignore = "make test-compare"]
fn on_a_live_cluster_the_hog_is_killed_and_the_mode_restored() -> Result<()> {
    let (dist, dir) = (dist()?, kept_dir("compare-live")?);
    let hadoop = Hadoop::fetch(Hadoop::DEFAULT_VERSION)?;
    let workspace = Workspace::create()?;
    let _disk = Disk::slow(&workspace, 6 * GIB, 20 * MIB)?;
    let spec = NodeSpec::with_ibis(&dist).with("ibis.agent.node-name", "n1");
    let cluster = Cluster::start(&workspace, &hadoop, &[spec])?;
    cluster.wait_for_agents()?;
    let node = &cluster.nodes()[0];
    node.ibis(&["mode", "observe", "--nodes", "n1"])?;
    let scenario = r#"
        warm-up-seconds = 8
        after-each = "hdfs dfs -rm -r -f /victim /hog"
        [victim]
        weight = 32
        run = "hadoop org.apache.hadoop.examples.terasort.TeraGen -Dmapreduce.job.maps=1 300000 /victim"
        [hog]
        run = "hadoop org.apache.hadoop.examples.terasort.TeraGen -Dmapreduce.job.maps=1 40000000 /hog"
        [cluster]
        nodes = ["n1"]
    "#;
    fs::write(dir.join("s.toml"), scenario)?;

    let options = "--yes --rounds 1 --skip cgroup-weights,cgroup-throttle --out out";
    let mut words = vec![dist.program().into(), "compare".into(), "s.toml".into()];
    words.extend(options.split(' ').map(Into::into));
    let mut command = cluster.client(0).with_scripts(&words)?;
    command.current_dir(&dir);
    succeed(command)?;

    let [.., ibis] = measured(&dir, ["alone", "ibis-off", "ibis"])?;
    assert_weighed(&ibis);
    let status = node.agent().status()?;
    let expected = (Mode::Observe, Some(ModeSource::Broker));
    assert_eq!((status.mode, status.mode_source), expected);
    let log = cluster.resourcemanager_log();
    assert_eq!(log.matches("finalStatus=KILLED").count(), 2);
    Ok(())
}

#[test]
#[ignore = "make test-compare"]
fn both_jobs_namenode_calls_are_scheduled_and_cgroups_are_left_out() -> Result<()> {
    let dir = kept_dir("compare-metadata")?;
    succeed(compare(&dir, "metadata-storm")?)?;
    let [_, _, ibis] = measured(&dir, ["alone", "stock", "ibis"])?;
    for tenant in [&ibis["tenants"][0], &ibis["tenants"][1]] {
        assert!(tenant["calls"].as_u64() > Some(0), "{tenant}");
    }
    Ok(())
}
