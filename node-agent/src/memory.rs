//! How much of the page cache the node's windows may take.

use std::{fs, path::Path};

/// Totals for the node, in bytes. Powers of two, so that they hold still as free memory moves.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Totals {
    pub look_ahead_bytes: u64,
    pub dirty_bytes: u64,
}

/// The part of memory for each total. Data read ahead must survive until its reader comes.
const MEMORY_FRACTION: u64 = 8;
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
    let part = memory / MEMORY_FRACTION;
    // Past this threshold the kernel writes back by itself, in no fair order.
    let threshold = field(&read("/proc/vmstat"), "nr_dirty_background_threshold");
    let dirty = threshold.map_or(part, |pages| pages * rustix::param::page_size() as u64 / 2);
    let round_down = |bytes: u64| 1 << bytes.max(1).ilog2();
    Totals {
        look_ahead_bytes: round_down(part),
        dirty_bytes: round_down(dirty.min(part)),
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
    fn fields_match_whole_names() {
        let vmstat = "nr_dirty 7\nnr_dirty_threshold 9\n";
        assert_eq!(field(vmstat, "nr_dirty_threshold"), Some(9));
        assert_eq!(field("MemTotal:   24 kB\n", "MemTotal:"), Some(24));
    }
}
