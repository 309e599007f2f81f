//! `ibis demo` as a program: what it refuses, and what it leaves behind when it is stopped.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::Result;
use ibis_lab::{Hadoop, wait_for};
use ibis_tests::{PATIENCE, dist};
use rustix::process::{Pid, Signal, kill_process};

fn demo(tmp: &Path, data: &Path) -> Result<Command> {
    let mut command = Command::new(dist()?.program());
    command.args(["demo", "--dir"]).arg(data).env("TMPDIR", tmp);
    command.env_remove("IBIS_LAB_LOGS").stderr(Stdio::piped());
    Ok(command)
}

/// The command lines of the live processes that mention `dir`.
fn processes_in(dir: &Path) -> Vec<String> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries
        .filter_map(|entry| fs::read_to_string(entry.path().join("cmdline")).ok())
        .filter(|line| line.contains(&*dir.to_string_lossy()))
        .collect()
}

fn start_until_daemons_run(tmp: &Path, data: &Path) -> Result<Child> {
    let child = demo(tmp, data)?.spawn()?;
    wait_for("the demo's daemons", PATIENCE, || {
        let running = processes_in(tmp).iter().any(|p| p.contains("NodeManager"));
        Ok(running.then_some(()))
    })?;
    Ok(child)
}

fn is_empty(dir: &Path) -> Result<bool> {
    Ok(fs::read_dir(dir)?.next().is_none())
}

#[test]
fn a_signal_leaves_nothing_and_the_run_after_a_kill_clears_up() -> Result<()> {
    Hadoop::fetch(Hadoop::DEFAULT_VERSION)?;
    let tmp = tempfile::tempdir()?;
    let data = tempfile::Builder::new()
        .prefix("my disk, ")
        .tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let (tmp, data) = (tmp.path(), data.path());

    for (signal, status) in [(Signal::INT, 130), (Signal::TERM, 143)] {
        let mut child = start_until_daemons_run(tmp, data)?;
        kill_process(Pid::from_child(&child), signal)?;
        assert_eq!(child.wait()?.code(), Some(status));
        assert_eq!(processes_in(tmp), [""; 0]);
        assert!(is_empty(tmp)? && is_empty(data)?);
    }

    let mut child = start_until_daemons_run(tmp, data)?;
    child.kill()?;
    child.wait()?;
    let left_over = !processes_in(tmp).is_empty() && !is_empty(data)?;
    let failed = demo(tmp, &data.join("absent"))?.output()?;
    assert!(left_over);
    assert_eq!(failed.status.code(), Some(2));
    assert!(String::from_utf8(failed.stderr)?.contains("my disk, "));
    assert_eq!(processes_in(tmp), [""; 0]);
    assert!(is_empty(tmp)? && is_empty(data)?);
    Ok(())
}

#[test]
fn missing_prerequisites_are_named_together_with_their_install_commands() -> Result<()> {
    let empty = tempfile::tempdir()?;
    let output = demo(empty.path(), empty.path())?
        .env("PATH", empty.path())
        .env("XDG_CACHE_HOME", empty.path())
        .env_remove("JAVA_HOME")
        .output()?;
    let message = String::from_utf8(output.stderr)?;
    assert_eq!(output.status.code(), Some(2));
    for tool in ["java", "mvn"] {
        let advice = format!("{tool} is missing; install it with: sudo ");
        assert!(message.contains(&advice), "{message}");
    }
    assert!(is_empty(empty.path())?);
    Ok(())
}
