//! `ibis profile`'s refusals, which hold however busy this machine's disk is.

use std::{
    fs,
    path::Path,
    process::{Command, Output},
};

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
