//! From directories to the physical disks that hold them, by way of sysfs.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
};

use rustix::fs::{major, minor};

const KIB: u64 = 1 << 10;
/// Linux's default readahead, for disks that sysfs does not describe.
const DEFAULT_REQUEST_BYTES: u64 = 128 * KIB;
/// Deeper than any real stack of partitions, RAID, encryption and volumes.
const MAX_LAYERS: usize = 16;

/// One physical disk, or one filesystem that has no single disk beneath it.
#[derive(Debug, Clone, PartialEq)]
pub struct Device {
    pub dirs: Vec<PathBuf>,
    /// The `st_dev` of each of its filesystems.
    pub filesystems: Vec<u64>,
    /// The most that the kernel reads ahead in one go, on any of them.
    pub largest_readahead_bytes: u64,
    /// A size that the kernel reads ahead whole, on all of them.
    pub piece_bytes: u64,
    /// Whether the kernel says that it has an arm.
    pub rotational: bool,
    /// Why it cannot be scheduled, if so.
    pub obstacle: Option<&'static str>,
}

/// The disks behind `dirs`, by name. A directory that is yet to be made counts as its parent.
pub fn discover(dirs: &[PathBuf]) -> BTreeMap<String, Device> {
    let mut devices = BTreeMap::<String, Device>::new();
    for dir in dirs {
        let found = dir
            .ancestors()
            .find_map(|path| Some((path, fs::metadata(path).ok()?.dev())));
        let Some((path, filesystem)) = found else {
            continue;
        };
        let block = block_directory(filesystem);
        let name = match block.as_deref().map(physical_disk) {
            Some(disk) => disk
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            None => format!("fs-{}-{}", major(filesystem), minor(filesystem)),
        };
        let readahead = block
            .as_deref()
            .map_or(DEFAULT_REQUEST_BYTES, readahead_bytes);
        let device = devices.entry(name).or_insert_with(|| Device {
            dirs: Vec::new(),
            filesystems: Vec::new(),
            largest_readahead_bytes: readahead,
            piece_bytes: readahead,
            rotational: block.as_deref().is_some_and(is_rotational),
            obstacle: crate::obstacle(path),
        });
        device.dirs.push(dir.clone());
        device.filesystems.push(filesystem);
        device.largest_readahead_bytes = device.largest_readahead_bytes.max(readahead);
        device.piece_bytes = device.piece_bytes.min(readahead);
    }
    devices
}

/// The sysfs directory of the block device that a filesystem is on.
fn block_directory(filesystem: u64) -> Option<PathBuf> {
    let of = |device| fs::canonicalize(format!("/sys/dev/block/{}", number(device))).ok();
    // Btrfs has device numbers of its own, but names its disk as the source of the mount.
    of(filesystem).or_else(|| {
        let mounts = fs::read_to_string("/proc/self/mountinfo").ok()?;
        let source = fs::metadata(mount_source(&mounts, &number(filesystem))?).ok()?;
        of(source.rdev()).filter(|_| source.file_type().is_block_device())
    })
}

fn number(device: u64) -> String {
    format!("{}:{}", major(device), minor(device))
}

fn mount_source<'a>(mountinfo: &'a str, number: &str) -> Option<&'a str> {
    let line = mountinfo
        .lines()
        .find(|line| line.split(' ').nth(2) == Some(number))?;
    line.split_once(" - ")?.1.split(' ').nth(1)
}

fn whole_disk(block: &Path) -> &Path {
    block
        .parent()
        .filter(|_| block.join("partition").exists())
        .unwrap_or(block)
}

/// Goes down through partitions and mapped devices, as long as they rest on one disk.
fn physical_disk(block: &Path) -> PathBuf {
    fn descend(block: &Path, layers_left: usize) -> PathBuf {
        let disk = whole_disk(block);
        let lower = fs::read_dir(disk.join("slaves"))
            .into_iter()
            .flatten()
            .flatten();
        let mut beneath = lower
            .filter(|_| layers_left > 0)
            .filter_map(|entry| fs::canonicalize(entry.path()).ok())
            .map(|lower| descend(&lower, layers_left - 1));
        match beneath.next() {
            Some(first) if beneath.all(|other| other == first) => first,
            _ => disk.to_owned(),
        }
    }
    descend(block, MAX_LAYERS)
}

fn is_rotational(block: &Path) -> bool {
    let disk = physical_disk(block);
    // A loop device only repeats what the disk under its file says.
    let flag = fs::read_to_string(disk.join("queue/rotational")).unwrap_or_default();
    flag.trim() == "1" && !disk.join("loop").exists()
}

/// The kernel reads ahead by the larger of the readahead setting and the device's request size.
fn readahead_bytes(block: &Path) -> u64 {
    let queue = whole_disk(block).join("queue");
    let kib = |name| {
        fs::read_to_string(queue.join(name))
            .ok()?
            .trim()
            .parse::<u64>()
            .ok()
    };
    let largest = kib("read_ahead_kb").max(kib("max_sectors_kb"));
    largest.map_or(DEFAULT_REQUEST_BYTES, |kib| kib.clamp(4, 16 * KIB) * KIB)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn stacked_devices_resolve_to_their_one_disk() {
        let sysfs = tempfile::tempdir().unwrap();
        let root = sysfs.path().canonicalize().unwrap();
        for partition in ["sda/sda1", "sda/sda2", "sdb/sdb1"] {
            fs::create_dir_all(root.join(partition)).unwrap();
            fs::write(root.join(partition).join("partition"), "1").unwrap();
        }
        for (upper, lowers) in [
            ("dm-0", &["sda/sda1", "sda/sda2"][..]),
            ("dm-1", &["dm-0"]),
            ("md0", &["sda/sda1", "sdb/sdb1"]),
            ("dm-2", &["md0"]),
        ] {
            let slaves = root.join(upper).join("slaves");
            fs::create_dir_all(&slaves).unwrap();
            for (index, lower) in lowers.iter().enumerate() {
                symlink(root.join(lower), slaves.join(index.to_string())).unwrap();
            }
        }
        for (block, disk) in [
            ("sdb", "sdb"),
            ("sda/sda2", "sda"),
            ("dm-1", "sda"),
            ("md0", "md0"),
            ("dm-2", "md0"),
        ] {
            assert_eq!(physical_disk(&root.join(block)), root.join(disk), "{block}");
        }
    }

    #[test]
    fn directories_on_one_disk_share_it_even_before_they_exist() {
        let root = tempfile::tempdir().unwrap();
        let dirs = [root.path().to_owned(), root.path().join("not/yet")];
        let devices = Vec::from_iter(discover(&dirs).into_values());
        assert_eq!(devices.len(), 1);
        assert_eq!(devices[0].dirs, dirs);
    }

    #[test]
    fn a_mount_names_its_source() {
        let mounts = "29 1 8:1 / / rw - ext4 /dev/sda1 rw\n\
                      31 29 0:35 / /data rw shared:2 - btrfs /dev/sdb rw\n";
        assert_eq!(mount_source(mounts, "0:35"), Some("/dev/sdb"));
        assert_eq!(mount_source(mounts, "0:3"), None);
    }
}
