//! Programs, child processes and the kernel's counters.

use std::{
    fs::{self, File},
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use ibis_lab::GIB;
use rustix::process::{Pid, Signal};

/// A program and its Debian package.
#[derive(Clone, Copy)]
pub struct Tool(pub &'static str, pub &'static str);

pub const FIO: Tool = Tool("fio", "fio");
pub const MKFS_EXT4: Tool = Tool("mkfs.ext4", "e2fsprogs");

impl Tool {
    pub fn find(self) -> Result<PathBuf> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        std::env::split_paths(&path)
            .chain(["/usr/sbin", "/sbin"].map(PathBuf::from))
            .map(|dir| dir.join(self.0))
            .find(|file| file.is_absolute() && file.is_file())
            .with_context(|| remedy(&[self]))
    }

    pub fn command(self) -> Result<Command> {
        self.find().map(Command::new)
    }
}

fn remedy(missing: &[Tool]) -> String {
    let (programs, packages): (Vec<_>, Vec<_>) =
        missing.iter().map(|tool| (tool.0, tool.1)).unzip();
    format!(
        "cannot find {}; on Debian, run: sudo apt-get install --no-install-recommends {}",
        programs.join(", "),
        packages.join(" ")
    )
}

/// Names every missing tool at once.
pub fn require(tools: &[Tool]) -> Result<()> {
    let missing = Vec::from_iter(tools.iter().copied().filter(|tool| tool.find().is_err()));
    ensure!(missing.is_empty(), "{}", remedy(&missing));
    Ok(())
}

/// A process group that ends when this is dropped. Its leader ends with this thread, too.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let end_with_parent = || {
            Ok(rustix::process::set_parent_process_death_signal(Some(
                Signal::KILL,
            ))?)
        };
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        unsafe { command.pre_exec(end_with_parent) };
        let child = command.process_group(0).spawn();
        Ok(Self(child.with_context(|| {
            format!("cannot run {}", command.get_program().display())
        })?))
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }

    pub fn signal(&mut self, signal: Signal) {
        if !self.has_ended() {
            let _ = rustix::process::kill_process_group(Pid::from_child(&self.0), signal);
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
        let _ = self.0.wait();
    }
}

pub fn output_of(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command
        .stdin(Stdio::null())
        .output()
        .with_context(|| format!("cannot run {program}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{program} failed: {}",
        complaint.trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

pub fn read(path: impl AsRef<Path>) -> Result<String> {
    let path = path.as_ref();
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

pub fn write(path: impl AsRef<Path>, value: impl ToString) -> Result<()> {
    let (path, value) = (path.as_ref(), value.to_string());
    fs::write(path, &value)
        .with_context(|| format!("cannot write {value:.80} to {}", path.display()))
}

/// The end of a log, for an error message. A dump of registers would crowd out the cause.
pub fn tail(log: &Path) -> String {
    let text = String::from_utf8_lossy(&fs::read(log).unwrap_or_default()).into_owned();
    let lines = Vec::from_iter(
        text.lines()
            .take_while(|line| !line.contains("Kernel panic")),
    );
    let last = &lines[lines.len().saturating_sub(15)..];
    last.iter()
        .map(|line| format!("\n  | {line:.300}"))
        .collect()
}

/// The number that follows the word `name` in a table such as /proc/meminfo.
pub fn field(table: &str, name: &str) -> Result<u64> {
    let value = table
        .split_whitespace()
        .skip_while(|word| *word != name)
        .nth(1);
    Ok(value
        .with_context(|| format!("the kernel gives no {name}"))?
        .parse()?)
}

fn column(line: &str, index: usize) -> Result<u64> {
    Ok(line
        .split_whitespace()
        .nth(index)
        .context("a line of counters is too short")?
        .parse()?)
}

fn seconds_of(ticks: u64) -> f64 {
    ticks as f64 / rustix::param::clock_ticks_per_second() as f64
}

/// What follows the name in /proc/PID/stat, from the state on.
pub fn process_stat(pid: u32) -> Result<String> {
    let stat = read(format!("/proc/{pid}/stat"))?;
    Ok(stat
        .rsplit_once(") ")
        .context("a process has no name")?
        .1
        .to_owned())
}

/// User and system seconds.
pub fn cpu_seconds(pid: u32) -> Result<(f64, f64)> {
    let stat = process_stat(pid)?;
    Ok((
        seconds_of(column(&stat, 11)?),
        seconds_of(column(&stat, 12)?),
    ))
}

/// Time idle or waiting for I/O, summed over processors.
pub fn idle_seconds() -> Result<f64> {
    let stat = read("/proc/stat")?;
    Ok(seconds_of(column(&stat, 4)? + column(&stat, 5)?))
}

/// Dirty or under write-back, on the whole machine.
pub fn dirty_bytes() -> Result<u64> {
    let memory = read("/proc/meminfo")?;
    Ok((field(&memory, "Dirty:")? + field(&memory, "Writeback:")?) << 10)
}

/// Where the kernel starts writing back by itself.
pub fn background_threshold_bytes() -> Result<u64> {
    let pages = field(&read("/proc/vmstat")?, "nr_dirty_background_threshold")?;
    Ok(pages * rustix::param::page_size() as u64)
}

/// The sysfs directory of the block device under `dir`.
pub fn device_of(dir: &Path) -> Result<PathBuf> {
    let device = dir.metadata()?.dev();
    let (major, minor) = (rustix::fs::major(device), rustix::fs::minor(device));
    fs::canonicalize(format!("/sys/dev/block/{major}:{minor}")).with_context(|| {
        format!(
            "{} is on no block device; set TMPDIR to ext4 or XFS",
            dir.display()
        )
    })
}

pub fn device_bytes(device: &Path) -> Result<u64> {
    let stat = read(device.join("stat"))?;
    Ok((column(&stat, 2)? + column(&stat, 6)?) * 512)
}

pub fn require_space(dir: &Path, bytes: u64) -> Result<()> {
    let stat = rustix::fs::statvfs(dir)?;
    let enough = stat.f_bavail.saturating_mul(stat.f_frsize) >= bytes;
    ensure!(
        enough,
        "{} needs {} GiB free; set TMPDIR",
        dir.display(),
        bytes.div_ceil(GIB)
    );
    Ok(())
}

/// Deletes what writers left in `dir`, and drops its other files from the page cache.
pub fn reset(dir: &Path) -> Result<()> {
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with("out") {
            fs::remove_file(entry.path())?;
        } else if entry.file_type()?.is_file() {
            let file = File::open(entry.path())?;
            file.sync_data()?;
            rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed)?;
        }
    }
    Ok(File::open(dir)?.sync_all()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_tools_share_one_install_command() {
        let tools = [
            Tool("no-awl", "awls"),
            Tool("sh", "dash"),
            Tool("no-adze", "adzes"),
        ];
        let message = require(&tools).unwrap_err().to_string();
        assert!(
            message.starts_with("cannot find no-awl, no-adze;"),
            "{message}"
        );
        assert!(message.ends_with(" awls adzes"), "{message}");
    }
}
