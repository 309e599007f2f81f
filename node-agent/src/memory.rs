//! How much of the page cache the node's windows may take.

use std::{fs, path::Path};

/// Totals for the node, in bytes. They hold still as free memory moves.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Totals {
    pub look_ahead_bytes: u64,
    pub dirty_bytes: u64,
}

/// Data read ahead must survive until its reader comes.
const LOOK_AHEAD_FRACTION: u64 = 8;
/// A cgroup has a background threshold of its own, by default a tenth of its memory. Half as much
/// again, and the kernel throttles its writers with no regard to their weights.
const DIRTY_PERCENT: u64 = 9;
const ASSUMED_MEMORY_BYTES: u64 = 1 << 30;

pub fn totals() -> Totals {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let machine = field(&read("/proc/meminfo"), "MemTotal:").map(|kib| kib << 10);
    let limit = cgroup_limit(Path::new("/sys/fs/cgroup"), &read("/proc/self/cgroup"));
    let memory = machine
        .into_iter()
        .chain(limit)
        .min()
        .unwrap_or(ASSUMED_MEMORY_BYTES);
    let threshold = field(&read("/proc/vmstat"), "nr_dirty_background_threshold");
    totals_of(
        memory,
        threshold.map(|pages| pages * rustix::param::page_size() as u64),
    )
}

/// Past its background threshold the kernel writes back by itself, in no fair order.
fn totals_of(memory_bytes: u64, threshold_bytes: Option<u64>) -> Totals {
    let round_down = |bytes: u64| 1 << bytes.max(1).ilog2();
    let under_threshold = threshold_bytes.map_or(u64::MAX, |bytes| round_down(bytes / 2));
    Totals {
        look_ahead_bytes: round_down(memory_bytes / LOOK_AHEAD_FRACTION),
        dirty_bytes: under_threshold.min(memory_bytes / 100 * DIRTY_PERCENT),
    }
}

fn field(table: &str, name: &str) -> Option<u64> {
    table.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        (words.next()? == name).then(|| words.next()?.parse().ok())?
    })
}

/// The tightest memory limit on this process's cgroups and their ancestors, v1 or v2.
fn cgroup_limit(root: &Path, membership: &str) -> Option<u64> {
    let limits = membership.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (hierarchy, file) = match controllers {
            "" => ("", "memory.max"),
            "memory" => ("memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit_of = |group| fs::read_to_string(root.join(hierarchy).join(group).join(file)).ok();
        let limits = Path::new(group).ancestors().filter_map(limit_of);
        limits.filter_map(|text| text.trim().parse().ok()).min()
    });
    limits.min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_cgroup_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "3000\n"),
            ("memory/c/memory.limit_in_bytes", "2000\n"),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, limit).unwrap();
        }
        assert_eq!(cgroup_limit(root.path(), "0::/a/b\n"), Some(3000));
        assert_eq!(
            cgroup_limit(root.path(), "4:memory:/c\n1:cpu:/a\n0::/\n"),
            Some(2000)
        );
        assert_eq!(cgroup_limit(root.path(), "0::/\n"), None);
    }

    #[test]
    fn backlogs_stay_under_the_thresholds_of_machine_and_cgroup() {
        const MIB: u64 = 1 << 20;
        let dirty_mib = |memory, threshold| totals_of(memory * MIB, threshold).dirty_bytes / MIB;
        assert_eq!(dirty_mib(2048, Some(170 * MIB)), 64);
        assert_eq!(dirty_mib(256, Some(170 * MIB)), 23);
        assert_eq!(dirty_mib(256, None), 23);
    }

    #[test]
    fn fields_match_whole_names() {
        let vmstat = "nr_dirty 7\nnr_dirty_threshold 9\n";
        assert_eq!(field(vmstat, "nr_dirty_threshold"), Some(9));
        assert_eq!(field("MemTotal:   24 kB\n", "MemTotal:"), Some(24));
    }
}
