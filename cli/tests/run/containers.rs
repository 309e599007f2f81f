//! The library in the environment that a NodeManager gives to containers.

use std::{fs, process::Command, time::Instant};

use crate::{
    library,
    rig::{MIB, Rig},
    succeed, text,
};

const JOB: &str = "application_17_0007";
const CONTAINER: &str = "container_e3_17_0007_01_000002";
const CACHE: &str = "usercache/etl/appcache/application_17_0007";

impl Rig {
    /// A shell, in the managed directory, that runs `script` as a container would.
    fn container(&self, script: &str) -> Command {
        library();
        let variables = text(&succeed(&mut self.ibis("container-env")).stdout);
        let mut shell = Command::new("sh");
        shell.args(["-ec", script]).current_dir(self.path(""));
        shell.envs(variables.lines().map(|it| it.split_once('=').unwrap()));
        shell.env("CONTAINER_ID", CONTAINER);
        shell
    }

    fn served_as(&self, kind: &str, direction: &str) -> u64 {
        let labels = [JOB, &format!("\"{kind}\""), &format!("\"{direction}\"")];
        self.metric("ibis_served_bytes_total", &labels)
    }
}

#[test]
fn a_files_path_gives_its_kind() {
    let rig = Rig::new();
    let elsewhere = tempfile::tempdir_in("/var/tmp").unwrap();
    let (output, blocks) = (
        format!("{CACHE}/output/a"),
        format!("{CACHE}/blockmgr-1/0c"),
    );
    let files = [
        (format!("{output}/spill0.out"), "spill", "spill"),
        (format!("{output}/file.out"), "spill", "shuffle"),
        (format!("{blocks}/temp_local_1"), "spill", "spill"),
        (format!("{blocks}/temp_shuffle_1"), "shuffle", "shuffle"),
        (format!("{blocks}/shuffle_0_1_0.data"), "shuffle", "shuffle"),
        ("current/BP-1/finalized/blk_1".to_owned(), "hdfs", "hdfs"),
        (format!("{CACHE}/{CONTAINER}/gc.log.0"), "other", "other"),
        (
            format!("{}/stdout", elsewhere.path().display()),
            "other",
            "",
        ),
        ("filecache/10/a.jar".to_owned(), "spill", ""),
        ("nmPrivate/a.pid.exitcode".to_owned(), "", ""),
    ];
    // Each file's size is a bit of its own, so a sum says which files are in it.
    let sum = |chosen: &dyn Fn(&str, &str) -> bool| {
        let bits = files.iter().enumerate();
        (bits.map(|(bit, (_, write, read))| u64::from(chosen(write, read)) << bit)).sum::<u64>()
    };
    let mut script = String::new();
    for (bit, (path, ..)) in files.iter().enumerate() {
        fs::create_dir_all(rig.path(path).parent().unwrap()).unwrap();
        script += &format!(
            "head -c {} /dev/zero >{path}; cat {path} >/dev/null\n",
            1 << bit
        );
    }
    assert_eq!(text(&succeed(&mut rig.container(&script)).stderr), "");
    let (written, read) = (sum(&|it, _| !it.is_empty()), sum(&|_, it| !it.is_empty()));
    rig.assert_served(JOB, read, written);
    for kind in ["spill", "shuffle", "hdfs", "other"] {
        let expected = (sum(&|it, _| it == kind), sum(&|_, it| it == kind));
        let served = (rig.served_as(kind, "write"), rig.served_as(kind, "read"));
        assert_eq!(served, expected, "{kind}");
    }
}

#[test]
fn a_spill_waits_for_its_turn_but_never_until_a_timeout() {
    let rig = Rig::new();
    rig.configure(&[("mapreduce.task.timeout", "1000")]);
    let limited = |limit: u64, script| {
        let (mut shell, started) = (rig.container(script), Instant::now());
        succeed(shell.env("IBIS_RUN_LIMIT", limit.to_string()));
        started.elapsed().as_secs_f64()
    };
    assert!(limited(MIB, "dd if=/dev/zero of=spill bs=64k count=48") > 1.5);
    // At this rate, waiting would take over 90 s for each.
    let script = "dd if=/dev/zero of=attempt_17_0007_m_000000_0_spill_0.out bs=4k count=2048
        dd if=/dev/zero of=a.log bs=64k count=48";
    assert!(limited(32 << 10, script) < 60.0);
    rig.assert_served(JOB, 0, 14 * MIB);
}

#[test]
fn a_lone_jobs_young_spill_is_never_written() {
    let rig = Rig::new();
    succeed(&mut rig.container("head -c 12M /dev/zero >a; sleep 0.6; cat a >/dev/null; rm a"));
    rig.assert_served(JOB, 12 * MIB, 12 * MIB);
    assert_eq!(rig.metric("ibis_device_bytes_total", &[JOB]), 0);
}

#[test]
fn a_mapped_piece_of_a_shuffle_file_counts_as_read() {
    let rig = Rig::new();
    fs::create_dir(rig.path("blockmgr-1")).unwrap();
    let fio = "fio --name=a --bs=1m --ioengine=mmap --readonly --filename";
    let mut script = String::new();
    for (name, bytes) in [("temp_shuffle_1", 2), ("shuffle_1.data", 16), ("rdd_1", 4)] {
        rig.put(&format!("blockmgr-1/{name}"), bytes * MIB);
        script += &format!("{fio}=blockmgr-1/{name}\n");
    }
    succeed(&mut rig.container(&script));
    succeed(rig.container(&script).env("IBIS_RUN_LIMIT", "1000000000"));
    rig.assert_served(JOB, 4 * MIB, 0);
}

#[test]
fn nothing_reaches_a_containers_stderr() {
    let script = "fio --name=a --size=32m --bs=1m --ioengine=mmap; cp a.0.0 b";
    for rig in [Rig::without_agent(), Rig::new()] {
        assert_eq!(text(&succeed(&mut rig.container(script)).stderr), "");
    }
}

#[test]
fn another_systems_container_id_leaves_the_library_idle() {
    let rig = Rig::new();
    succeed(rig.container("echo 1 >a").env("CONTAINER_ID", "3f4e8a"));
    succeed(&mut rig.container("echo 12 >a"));
    rig.assert_served(JOB, 0, 3);
    assert_eq!(rig.metric("ibis_served_bytes_total", &[]), 3);
}

#[test]
fn what_would_break_a_launch_script_is_kept_from_it() {
    let rig = Rig::without_agent();
    library();
    let odd = rig.path("a`b");
    rig.configure(&[("ibis.agent.dirs", odd.to_str().unwrap())]);
    let output = succeed(&mut rig.ibis("container-env"));
    assert!(!text(&output.stdout).contains('`') && text(&output.stderr).contains("a`b"));

    rig.configure(&[("ibis.agent.socket", "/tmp/a\"b")]);
    let output = rig.ibis("container-env").output().unwrap();
    assert_eq!((output.status.code(), &*output.stdout), (Some(2), &[][..]));

    rig.configure(&[]);
    succeed(
        Command::new("cp")
            .arg(env!("CARGO_BIN_EXE_ibis"))
            .arg(rig.path("")),
    );
    fs::write(
        rig.path("libibis_preload.so"),
        &fs::read(library()).unwrap()[..20_000],
    )
    .unwrap();
    let mut cut_short = Command::new(rig.path("ibis"));
    let output = cut_short
        .args(rig.ibis("container-env").get_args())
        .output()
        .unwrap();
    assert!(output.stdout.is_empty() && text(&output.stderr).contains("does not load"));
}
