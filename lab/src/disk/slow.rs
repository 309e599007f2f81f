//! A real ext4 disk that is slow enough to fight over, from two stacked loop devices.
//!
//! The kernel throttles the lower device. The upper one holds the filesystem, and its short queue
//! fills as a real disk's does. No process is in the I/O path, so none can hang the machine.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;
use rustix::mount::{UnmountFlags, unmount};

use super::throttle::Throttle;
use crate::interrupt::insist;
use crate::prerequisites::{LOSETUP, MKFS, MOUNT, Tool};
use crate::processes::{output_of, read_lossy};
use crate::{MIB, Workspace};

pub(crate) const TOOLS: [Tool; 3] = [LOSETUP, MKFS, MOUNT];

/// This and the log are beside the mount point, and differ from it by their extensions.
const IMAGE: &str = "img";
/// Lines of `file<TAB>value` that put the kernel's settings back. They outlive a loop device's
/// file, and would slow its next user.
const UNDO_LOG: &str = "undo-v1";
const PATIENCE: Duration = Duration::from_secs(30);

/// The queue of a SATA disk.
const QUEUE: [(&str, u64); 3] = [
    ("queue/nr_requests", 32),
    ("queue/max_sectors_kb", 512),
    ("queue/read_ahead_kb", 512),
];
/// Without a cap, a machine with much memory would hold a whole run's writes in its page cache.
const DIRTY_CAP_BYTES: u64 = 256 * MIB;

pub(super) fn set_up(workspace: &Workspace, dir: &Path, bytes: u64, rate: u64) -> Result<Throttle> {
    let image = dir.with_extension(IMAGE);
    fallocate(File::create(&image)?, FallocateFlags::empty(), 0, bytes)
        .with_context(|| format!("cannot allocate {}", image.display()))?;
    let attach = |backing: &Path| {
        let mut losetup = workspace.command(LOSETUP.find()?);
        losetup.args(["--find", "--show", "--direct-io=on"]);
        output_of(losetup.arg(backing)).map(|node| LoopDevice(node.into()))
    };
    let lower = attach(&image)?;
    let upper = attach(&lower.0)?;

    // Lazy initialisation would write in the background of the first measurements.
    let options = "nodiscard,lazy_itable_init=0,lazy_journal_init=0";
    let mut mkfs = workspace.command(MKFS.find()?);
    output_of(mkfs.args(["-q", "-m0", "-E", options]).arg(&upper.0))?;
    let mut mount = workspace.command(MOUNT.find()?);
    output_of(mount.args(["-o", "noatime"]).arg(&upper.0).arg(dir))?;

    let mut undo = File::create(dir.with_extension(UNDO_LOG))?;
    tune(&upper, &mut undo)?;
    let throttle = Throttle::new(read_lossy(lower.setting("dev")).trim(), rate)?;
    for (file, value) in throttle.lifting() {
        writeln!(undo, "{}\t{value}", file.display())?;
    }
    throttle.apply()?;
    Ok(throttle)
}

fn tune(device: &LoopDevice, undo: &mut File) -> Result<()> {
    let mut set = |name: &str, value: u64, undone_by: &str| {
        let (file, undo_file) = (device.setting(name), device.setting(undone_by));
        let before = read_lossy(&undo_file);
        writeln!(undo, "{}\t{}", undo_file.display(), before.trim())?;
        fs::write(&file, value.to_string())
            .with_context(|| format!("cannot set {}", file.display()))
    };
    for (name, value) in QUEUE {
        set(name, value, name)?;
    }
    // Linux has these from 6.2 on.
    if device.setting("bdi/max_bytes").exists() {
        set("bdi/max_bytes", DIRTY_CAP_BYTES, "bdi/max_ratio")?;
        set("bdi/strict_limit", 1, "bdi/strict_limit")?;
    }
    Ok(())
}

/// Undoes as much of a slow disk as exists at `dir`.
///
/// Devices are found by what backs them now, never by a remembered number, which by then may be
/// somebody else's.
pub(crate) fn take_down(dir: &Path) -> Result<()> {
    let image = dir.with_extension(IMAGE);
    if let Some(lower) = LoopDevice::backed_by(&image) {
        // Limits go first, so that unmounting does not crawl.
        let log = read_lossy(dir.with_extension(UNDO_LOG));
        for (file, value) in log.lines().rev().filter_map(|line| line.split_once('\t')) {
            // A cgroup may be gone by now, and its rule with it.
            if Path::new(file).exists() {
                fs::write(file, value).with_context(|| format!("cannot restore {file}"))?;
            }
        }
        fs::write(dir.with_extension(UNDO_LOG), "")?;
        insist(PATIENCE, || match unmount(dir, UnmountFlags::NOFOLLOW) {
            Ok(()) | Err(Errno::INVAL | Errno::NOENT) => Ok(()),
            Err(error) => Err(error).with_context(|| format!("cannot unmount {}", dir.display())),
        })?;
        detach(&lower.0)?;
        detach(&image)?;
    }
    if image.exists() {
        fs::remove_file(image)?;
    }
    Ok(())
}

fn detach(backing: &Path) -> Result<()> {
    let Some(device) = LoopDevice::backed_by(backing) else {
        return Ok(());
    };
    output_of(Command::new(LOSETUP.find()?).arg("--detach").arg(&device.0))?;
    // The kernel detaches only after the last close, and udev may be looking.
    insist(PATIENCE, || {
        let gone = LoopDevice::backed_by(backing).is_none();
        ensure!(gone, "{} is still in use", device.0.display());
        Ok(())
    })
}

/// A node such as `/dev/loop3`.
struct LoopDevice(PathBuf);

impl LoopDevice {
    fn backed_by(backing: &Path) -> Option<Self> {
        let devices = fs::read_dir("/sys/block").ok()?.flatten();
        devices
            .map(|entry| Self(Path::new("/dev").join(entry.file_name())))
            .find(|device| {
                Path::new(read_lossy(device.setting("loop/backing_file")).trim()) == backing
            })
    }

    fn setting(&self, name: &str) -> PathBuf {
        let device = self.0.file_name().unwrap_or_default();
        Path::new("/sys/block").join(device).join(name)
    }
}
