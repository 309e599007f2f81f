//! The kernel's counters for a disk, and what they say about its other users.

use std::{fs, io, time::Duration};

use super::MIB;

/// The kernel counts in these, whatever the disk's own sector size.
const SECTOR_BYTES: u64 = 512;
/// Journals, logs and monitoring stay under these three.
const IDLE_BYTES_PER_S: f64 = 2.0 * MIB as f64;
const IDLE_REQUESTS_PER_S: f64 = 20.0;
const IDLE_BUSY_FRACTION: f64 = 0.1;
/// What the filesystem may add to our own traffic. The knee's tolerance is twice this.
const OVERHEAD: f64 = 0.05;

/// What went one way.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Flow {
    pub requests: u64,
    pub bytes: u64,
}

/// A disk's running totals, or the difference between two readings of them.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Traffic {
    pub read: Flow,
    pub written: Flow,
    pub busy: Duration,
}

impl Traffic {
    pub fn of_disk(name: &str) -> io::Result<Self> {
        let stat = fs::read_to_string(format!("/sys/class/block/{name}/stat"))?;
        Self::parse(&stat).ok_or_else(|| io::ErrorKind::InvalidData.into())
    }

    fn parse(stat: &str) -> Option<Self> {
        let field = |index| stat.split_whitespace().nth(index)?.parse::<u64>().ok();
        let flow = |first| {
            Some(Flow {
                requests: field(first)?,
                bytes: field(first + 2)?.saturating_mul(SECTOR_BYTES),
            })
        };
        Some(Self {
            read: flow(0)?,
            written: flow(4)?,
            busy: Duration::from_millis(field(9)?),
        })
    }

    pub fn since(self, earlier: Self) -> Self {
        let less = |now: Flow, then: Flow| Flow {
            requests: now.requests.saturating_sub(then.requests),
            bytes: now.bytes.saturating_sub(then.bytes),
        };
        Self {
            read: less(self.read, earlier.read),
            written: less(self.written, earlier.written),
            busy: self.busy.saturating_sub(earlier.busy),
        }
    }

    fn bytes(self) -> u64 {
        self.read.bytes + self.written.bytes
    }

    /// What shows that a disk is in use, if it did this much while we left it alone.
    pub fn use_at_rest(self, elapsed: Duration) -> Option<String> {
        let busy = self.busy.div_duration_f64(elapsed).min(1.0);
        let rate = self.bytes() as f64 / elapsed.as_secs_f64();
        (busy > IDLE_BUSY_FRACTION || rate > IDLE_BYTES_PER_S).then(|| {
            let (mib, percent) = (rate / MIB as f64, busy * 100.0);
            format!("it moves {mib:.1} MiB/s, and works {percent:.0}% of the time")
        })
    }

    /// What shows that others used the disk, if it did this much while we did `own`.
    pub fn use_beside(self, own: Self, elapsed: Duration) -> Option<String> {
        // A journal commit is as large in a short step as in a long one.
        let seconds = elapsed.as_secs_f64().max(1.0);
        let foreign = self.since(own);
        if foreign.bytes() as f64 > IDLE_BYTES_PER_S * seconds + own.bytes() as f64 * OVERHEAD {
            let mib = foreign.bytes() as f64 / MIB as f64;
            return Some(format!("others moved {mib:.1} MiB during one step"));
        }
        // A seeky rival moves few bytes. The kernel splits our large requests as it likes, so
        // requests can be told from ours only in a direction where we make none of those.
        let countable = |foreign: Flow, own: Flow| {
            let split = own.requests > 0 && own.bytes / own.requests >= MIB;
            if split { 0 } else { foreign.requests }
        };
        let requests = countable(foreign.read, own.read) + countable(foreign.written, own.written);
        let own_requests = (own.read.requests + own.written.requests) as f64;
        (requests as f64 > IDLE_REQUESTS_PER_S * seconds + own_requests * OVERHEAD)
            .then(|| format!("others made {requests} requests during one step"))
    }

    /// Whether most of `own` never reached the disk, as with a cache or counters that are off.
    pub fn misses(self, own: Self) -> bool {
        self.read.bytes < own.read.bytes / 2 || self.written.bytes < own.written.bytes / 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::KIB;

    const SECOND: Duration = Duration::from_secs(1);

    fn traffic(read: (u64, u64), written: (u64, u64), busy_ms: u64) -> Traffic {
        let flow = |(requests, bytes)| Flow { requests, bytes };
        Traffic {
            read: flow(read),
            written: flow(written),
            busy: Duration::from_millis(busy_ms),
        }
    }

    #[test]
    fn the_kernels_line_is_read_in_sectors() {
        let line = "  10 1 2048 7   20 2 4096 9   0 350 16   0 0 0 0   3 1\n";
        let expected = traffic((10, MIB), (20, 2 * MIB), 350);
        assert_eq!(Traffic::parse(line), Some(expected));
        assert_eq!(Traffic::parse("10 1 2048"), None);
    }

    #[test]
    fn streams_and_seeks_make_a_disk_busy_but_a_journal_does_not() {
        let at_rest = |traffic: Traffic| traffic.use_at_rest(SECOND);
        assert_eq!(at_rest(traffic((0, 0), (4, 64 * KIB), 30)), None);
        assert!(at_rest(traffic((50, 50 * MIB), (0, 0), 20)).is_some());
        assert!(at_rest(traffic((100, 400 * KIB), (0, 0), 800)).is_some());
    }

    #[test]
    fn rivals_are_told_from_our_own_traffic() {
        let streaming = traffic((50, 50 * MIB), (0, 0), 0);
        let seeking = traffic((60, 240 * KIB), (0, 0), 0);
        for (own, seen, rival) in [
            (streaming, traffic((400, 50 * MIB), (4, MIB), 0), false),
            (streaming, traffic((120, 60 * MIB), (0, 0), 0), true),
            (
                streaming,
                traffic((100, 50 * MIB), (60, 240 * KIB), 0),
                true,
            ),
            (seeking, traffic((62, 248 * KIB), (4, 64 * KIB), 0), false),
            (seeking, traffic((120, 480 * KIB), (0, 0), 0), true),
        ] {
            assert_eq!(seen.use_beside(own, SECOND).is_some(), rival, "{seen:?}");
            assert!(!seen.misses(own));
        }
        assert!(traffic((2, 2 * MIB), (0, 0), 0).misses(streaming));
    }
}
