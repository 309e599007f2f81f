//! `ibis profile`: its refusals, and as root a real run on a disk of its own.

use std::{
    fs,
    path::Path,
    process::{Command, Output, Stdio},
};

use ibis_lab::{Disk, GIB, MIB, Workspace};
use serde_json::Value;

fn profile(conf: &Path, args: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ibis"));
    command.arg("profile").arg("--conf").arg(conf).args(args);
    command.output().unwrap()
}

#[test]
fn a_filesystem_in_memory_is_refused_and_nothing_is_stored() {
    let conf = tempfile::tempdir().unwrap();
    let output = profile(conf.path(), &["--json", "/dev/shm"]);
    assert_eq!(output.status.code(), Some(1));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let reason = report["refused"][0]["reason"].as_str().unwrap();
    assert!(reason.contains("its files are in memory"), "{reason}");
    assert_eq!(conf.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_newer_file_stops_the_run_before_it_starts() {
    let conf = tempfile::tempdir().unwrap();
    let (file, newer) = (conf.path().join("ibis-profile.json"), r#"{"version": 2}"#);
    fs::write(&file, newer).unwrap();
    let output = profile(conf.path(), &["/dev/shm"]);
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(message.contains("ibis-profile.json: version is 2"));
    assert!(!message.contains("measuring"), "{message}");
    assert_eq!(fs::read_to_string(file).unwrap(), newer);
}

#[test]
fn a_misspelt_directory_is_not_taken_for_its_parent() {
    let conf = tempfile::tempdir().unwrap();
    let output = profile(conf.path(), &["/dev/shm/no/such/dir"]);
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("/dev/shm/no/such/dir"));
}

#[test]
fn an_idle_disk_is_measured_and_stored_and_a_busy_one_refused() {
    if !rustix::process::geteuid().is_root() {
        return eprintln!("skipped: only root can make a disk that nobody else uses");
    }
    let workspace = Workspace::create().unwrap();
    let disk = Disk::slow(&workspace, GIB, 100 * MIB).unwrap();
    let conf = tempfile::tempdir().unwrap();
    let dir = disk.dir().to_str().unwrap();
    let args = ["--size-mib", "64", "--step-ms", "300", dir];
    let output = profile(conf.path(), &args);
    assert!(output.status.success(), "{output:?}");
    let curves = String::from_utf8(output.stdout).unwrap();
    assert_eq!(curves.matches("knee").count(), 2, "{curves}");
    let stored = || fs::read(conf.path().join("ibis-profile.json")).unwrap();
    let before = stored();
    let file: Value = serde_json::from_slice(&before).unwrap();
    assert_eq!(file["disks"][0]["dirs"][0], dir);
    assert!(file["disks"][0]["bytes_per_s"].as_u64().unwrap() > 0);

    let mut rival = Command::new("fio");
    rival.args("--name=a --rw=write --direct=1 --bs=1m --size=32m --io_size=1g".split(' '));
    rival.arg("--thread").current_dir(dir).stdout(Stdio::null());
    let mut rival = rival.spawn().unwrap();
    let output = profile(conf.path(), &args);
    rival.kill().unwrap();
    rival.wait().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("is busy"));
    assert_eq!(stored(), before);
}
