//! `ibis compare` on a live cluster of real agents and a real broker, with `dd` for jobs.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use ibis_protocol::{
    Mode::{self, Enforce, Observe, Off},
    ModeSource::{self, Broker, Site},
    broker::APPLICATIONS_PATH,
};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::{
    cluster,
    rig::{MIB, Rig, eventually},
};

/// Weights would change the scheduler of the machine's own disk.
const NO_WEIGHTS: &str = "--skip cgroup-weights";
const NO_CGROUPS: &str = "--skip cgroup-weights,cgroup-throttle";
const APPLICATION: &str = "application_17_0001";

/// A scenario whose commands run beside it, in the data directory of `node`. So do its probes.
fn write_scenario(node: &Rig, nodes: &str, victim: &str, hog: &str) {
    let (program, conf) = (env!("CARGO_BIN_EXE_ibis"), node.socket().with_file_name(""));
    let text = format!(
        "warm-up-seconds = 0\ntimeout-seconds = 60\n\
         setup = 'echo setup >> steps'\ncleanup = 'echo cleanup >> steps'\n\
         after-each = 'echo $$ >> runs'\n\
         [victim]\nweight = 8\n{victim}\n[hog]\n{hog}\n[cgroups]\nthrottle = '2m'\n\
         [cluster]\nnodes = {nodes}\nkill = 'echo \"kill $*\" >> steps'\n\
         probe = '''echo $$ > probe.pid; exec {program:?} compare-probe --conf {conf:?}'''\n"
    );
    fs::write(node.path("s.toml"), text).unwrap();
}

fn compare(node: &Rig, options: &str) -> Command {
    let mut command = node.ibis("compare");
    command.arg("s.toml").args(options.split(' '));
    command.current_dir(node.path("")).stdin(Stdio::null());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[track_caller]
fn expect(node: &Rig, options: &str, code: i32) -> String {
    let output = compare(node, options).output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(code), "{said}");
    said
}

fn read(node: &Rig, file: &str) -> String {
    fs::read_to_string(node.path(file)).unwrap_or_default()
}

fn saved(node: &Rig, file: &str) -> Value {
    serde_json::from_str(&read(node, &format!("ibis-compare-s/{file}"))).unwrap()
}

fn mode(node: &Rig) -> (Mode, ModeSource) {
    let status = node.status();
    (status.mode, status.mode_source.unwrap())
}

fn pid_in(node: &Rig, file: &str) -> Pid {
    eventually(file, || read(node, file).ends_with('\n'));
    Pid::from_raw(read(node, file).trim().parse().unwrap()).unwrap()
}

fn proc_file(pid: Pid, name: &str) -> String {
    fs::read_to_string(format!("/proc/{}/{name}", pid.as_raw_nonzero())).unwrap_or_default()
}

/// Starts a comparison, and returns once its hog runs in `arm`, where its victim then hangs.
fn start_until(node: &Rig, nodes: &str, arm: &str, options: &str) -> (Child, Pid) {
    let in_arm = |then: &str| format!("run = 'if [ $ARM = {arm} ]; then {then}; fi");
    let announce = format!("echo Submitted application {APPLICATION}; echo $$ > hog.pid");
    let victim = in_arm("sleep 50") + "'";
    write_scenario(node, nodes, &victim, &(in_arm(&announce) + "; sleep 55'"));
    let mut command = compare(node, &format!("--yes --rounds 1 {options}"));
    let child = command.spawn().unwrap();
    (child, pid_in(node, "hog.pid"))
}

/// Whether this machine lets the comparison make cgroups on the node's disk.
fn has_throttles(node: &Rig, nodes: &str) -> bool {
    write_scenario(node, nodes, "run = 'true'", "run = 'true'");
    !expect(node, &format!("--dry-run {NO_WEIGHTS}"), 0).contains("cgroup throttle: not run")
}

/// The directory of the comparison's cgroup that a process is in.
fn cgroup_of(pid: Pid) -> Option<PathBuf> {
    let groups = proc_file(pid, "cgroup");
    let name = groups
        .split(['/', '\n'])
        .find(|it| it.starts_with("ibis-compare-"))?;
    let dirs = ["/sys/fs/cgroup/blkio", "/sys/fs/cgroup"].map(|it| Path::new(it).join(name));
    dirs.into_iter().find(|dir| dir.exists())
}

#[test]
fn a_comparison_shows_its_plan_keeps_to_its_nodes_resumes_and_restores() {
    let (master, [a, b, c]) = cluster(["a", "b", "c"], "periodic");
    master.expect("mode observe --nodes b", 0, "1 node");
    a.cold_file("input", 8 * MIB);
    let status = format!("{:?} status --json", env!("CARGO_BIN_EXE_ibis"));
    let victim = format!(
        "local = true\nrun = '''dd if=input of=/dev/null bs=64k; {status} > $ARM.json\n\
         if [ $ARM = ibis ]; then for i in 1 2 3 4 5; do cat input >/dev/null; sleep .4; done; fi'''"
    );
    let hog = "local = true\nrun = 'for i in {1..300}; do dd if=input of=copy bs=64k count=4; sleep .2; done'";
    write_scenario(&a, "['A', 'b']", &victim, hog);
    let options = format!("--rounds 1 {NO_CGROUPS}");

    let said = expect(&a, &options, 2);
    for line in ["a: to the mode of its site files", "b: to observe", "--yes"] {
        assert!(said.contains(line), "{said}");
    }
    assert!(!a.path("steps").exists() && !a.path("ibis-compare-s").exists());

    let said = expect(&a, &format!("--yes --max-runs 2 {options}"), 0);
    assert!(said.starts_with("The disk was") || said.starts_with("It is NOT KNOWN"));
    assert!(said.contains("runs left: 1") && said.contains("is not stock Hadoop"));
    assert!(expect(&a, &format!("--yes {options}"), 0).contains("Run 3 of 3"));

    let runs = saved(&a, "results.json")["runs"].clone();
    assert_eq!(runs.as_array().unwrap().len(), 3);
    for (arm, mode) in [("alone", "off"), ("ibis-off", "off"), ("ibis", "enforce")] {
        let status: Value = serde_json::from_str(&read(&a, &format!("{arm}.json"))).unwrap();
        assert_eq!(status["mode"], mode, "{arm}");
    }
    let victim = &runs[2]["measured"]["tenants"][0];
    assert!(victim["bytes"].as_u64() >= Some(8 * MIB) && victim["weight"] == 8);
    assert_eq!(read(&a, "steps"), "setup\ncleanup\n".repeat(2));
    assert_eq!(
        [&a, &b, &c].map(mode),
        [(Enforce, Site), (Observe, Broker), (Enforce, Site)]
    );
    assert!(!c.socket().with_extension("sock.mode-order").exists());
    assert!(read(&a, "ibis-compare-s/report.html").contains("<svg"));

    write_scenario(&a, "['a']", "run = 'true'", hog);
    assert!(expect(&a, "--yes", 2).contains("edited since"));
    write_scenario(&a, "['a', 'nonesuch']", "run = 'true'", hog);
    assert!(expect(&a, "--yes --out new", 2).contains("s.toml:15: the broker knows no node"));
    assert!(expect(&a, "--yes --out new --without-ibis", 2).contains("not stock Hadoop"));
}

#[test]
fn failed_jobs_are_reported_and_are_in_no_figure() {
    let (_master, [a]) = cluster(["a"], "periodic");
    let victim = "run = '''sleep .5; [ $ARM != ibis ] || [ -e mended ] || { printf '<b>\\e[2J\\n'; exit 3; }'''";
    let hog = "run = '[ $ARM = ibis-off ] && [ ! -e mended ] || sleep 55'";
    write_scenario(&a, "['a']", victim, hog);
    let options = format!("--yes --rounds 1 {NO_CGROUPS}");

    let said = expect(&a, &options, 1);
    for cause in ["the hog ran out of work", "victim failed (exit status: 3)"] {
        assert!(said.contains(cause) && !said.contains('\u{1b}'), "{said}");
    }
    let rows = saved(&a, "summary.json")["rows"].clone();
    for row in [&rows[1], &rows[4]] {
        assert!(row["failed_runs"] == 1 && row["victim_seconds"].is_null());
    }
    assert!(read(&a, "ibis-compare-s/report.html").contains("| &lt;b&gt;"));

    a.create("mended");
    let said = expect(&a, &format!("--retry {options}"), 0);
    assert!(said.contains("makes 2 runs") && said.contains("IBIS saw no I/O"));
}

#[test]
fn after_a_sigkill_modes_cgroups_and_jobs_are_put_back() {
    let (master, [a, b]) = cluster(["a", "b"], "periodic");
    master.expect("mode observe", 0, "2 nodes");
    let throttles = has_throttles(&a, "['a']");
    let arm = if throttles {
        "cgroup-throttle"
    } else {
        "ibis-off"
    };
    let (mut comparison, hog) = start_until(&a, "['a']", arm, NO_WEIGHTS);
    eventually("it is moved", || !throttles || cgroup_of(hog).is_some());
    let group = cgroup_of(hog);
    assert_eq!([&a, &b].map(mode), [(Off, Broker), (Observe, Broker)]);

    comparison.kill().unwrap();
    comparison.wait().unwrap();

    let journal = a.path("ibis-compare-s/changes.json");
    eventually("all is back", || {
        !journal.exists() && !group.iter().any(|dir| dir.exists())
    });
    assert_eq!([&a, &b].map(mode), [(Observe, Broker); 2]);
    assert_eq!(proc_file(hog, "environ"), "");
    assert_eq!(
        read(&a, "steps"),
        format!("setup\nkill {APPLICATION}\ncleanup\n")
    );
}

#[test]
fn an_application_gets_its_weight_and_an_admin_s_newer_order_outlives_a_sigint() {
    let (master, [a, b]) = cluster(["a", "b"], "periodic");
    let (mut comparison, _) = start_until(&a, "['a', 'b']", "ibis", NO_CGROUPS);
    let http = reqwest::blocking::Client::builder().no_proxy().build();
    let (http, url) = (
        http.unwrap(),
        format!("http://{}{APPLICATIONS_PATH}", master.broker),
    );
    let report = json!({"applications": [{"id": APPLICATION, "tags": ["ibis.weight=5"]}]});
    eventually("the scenario's weight beats the job's own", || {
        http.put(&url).json(&report).send().unwrap();
        f64::from(master.cluster().unwrap().jobs[0].weight) == 1.0
    });
    master.expect("mode observe --nodes b", 0, "1 node");

    kill_process(Pid::from_child(&comparison), Signal::INT).unwrap();

    assert_eq!(comparison.wait().unwrap().code(), Some(130));
    assert_eq!([&a, &b].map(mode), [(Enforce, Site), (Observe, Broker)]);
    assert_eq!(
        saved(&a, "results.json")["runs"].as_array().unwrap().len(),
        2
    );
    assert_eq!(read(&a, "runs").lines().count(), 3);
}

#[test]
fn a_cgroup_that_holds_only_the_hog_s_client_fails_its_run() {
    let node = Rig::without_agent();
    write_scenario(&node, "['a']", "run = 'sleep .6'", "run = 'sleep 55'");
    let options = format!("--yes --without-ibis --rounds 1 {NO_WEIGHTS}");
    if !expect(&node, &format!("--dry-run {options}"), 0).contains("cgroup throttle: not run") {
        assert!(expect(&node, &options, 1).contains("the hog's work was not found"));
    }
}

#[test]
fn a_real_cgroup_holds_a_container_and_a_killed_probe_s_is_removed_by_the_next() {
    let node = Rig::without_agent();
    let options = format!("--yes --without-ibis --rounds 1 {NO_WEIGHTS}");
    node.cold_file("input", 8 * MIB);
    // Like a container, it is no descendant of the command as far as its variables show.
    let id = std::process::id();
    let hog = format!(
        "run = '''echo Submitted application application_{id}_0002\n\
         env -i CONTAINER_ID=container_{id}_0002_01_000002 bash -c 'echo $$ > $0.pid; \
         for i in {{1..200}}; do dd if=input of=/dev/null bs=256k iflag=direct; sleep .2; done' $ARM'''"
    );
    let victim = "run = '[ $ARM != cgroup-throttle ] || until [ -e go ]; do sleep .1; done'";
    write_scenario(&node, "['a']", victim, &hog);
    if expect(&node, &format!("--dry-run {options}"), 0).contains("cgroup throttle: not run") {
        return;
    }
    let start = || {
        let _ = fs::remove_file(node.path("cgroup-throttle.pid"));
        let comparison = compare(&node, &options).spawn();
        let container = pid_in(&node, "cgroup-throttle.pid");
        eventually("it is moved", || cgroup_of(container).is_some());
        (comparison.unwrap(), cgroup_of(container).unwrap())
    };

    let (mut comparison, abandoned) = start();
    kill_process(pid_in(&node, "probe.pid"), Signal::KILL).unwrap();
    assert_eq!(comparison.wait().unwrap().code(), Some(2));

    let (mut comparison, group) = start();
    assert!(!abandoned.exists());
    std::thread::sleep(std::time::Duration::from_secs(2));
    node.create("go");
    assert!(comparison.wait().unwrap().success() && !group.exists());
    let runs = saved(&node, "results.json")["runs"].clone();
    assert!(runs[1]["arm"] == "stock" && runs[2]["arm"] == "cgroup-throttle");
    let run = &runs[2]["measured"];
    let mib = run["cgroups"]["hog_bytes"].as_f64().unwrap() / MIB as f64;
    // Unthrottled, it would read 30 MiB a second.
    let allowed = 2.0 * run["counted_seconds"].as_f64().unwrap() + 2.0;
    assert!(mib > 0.0 && mib <= allowed, "{run}");
}

#[test]
fn a_scenario_without_jobs_refuses_their_options_and_saves_only_what_it_has_run() {
    let dir = tempfile::tempdir().unwrap();
    let compare = |line: &str| {
        let mut ibis = Command::new(env!("CARGO_BIN_EXE_ibis"));
        ibis.arg("compare").args(line.split(' ')).current_dir(&dir);
        ibis.env_remove("HADOOP_CONF_DIR").output().unwrap()
    };
    for name in ["placement", "rebalance-simulated", "policies"] {
        let said = String::from_utf8(compare(&format!("{name} --retry")).stderr).unwrap();
        assert!(
            said.contains(&format!("--retry does not apply to {name}")),
            "{said}"
        );
        assert!(compare(&format!("{name} --dry-run")).status.success());
    }
    for line in ["--hadoop-version 3.4.2", "--percent 5", "--rounds 0"] {
        let refused = compare(&format!("policies --dry-run {line}"));
        assert_eq!(refused.status.code(), Some(2), "{line}");
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);

    let printed = compare("metadata-storm-simulated --rounds 1 --json --out o").stdout;
    let saved = fs::read(dir.path().join("o/metadata-storm-simulated.json")).unwrap();
    assert_eq!(printed, saved);
    let found: Value = serde_json::from_slice(&saved).unwrap();
    let share = |case: usize| {
        found["cases"][case]["small_job_percent"]["median"]
            .as_f64()
            .unwrap()
    };
    assert!(
        found["version"] == 1 && share(0) < 1.0 && share(1) > 49.0,
        "{found}"
    );
}
