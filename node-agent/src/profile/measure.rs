//! The steps that profile one disk.

use std::{
    io,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant, SystemTime},
};

use rustix::fs::Access;

use super::{
    DiskProfile, Error, MIB, Point,
    scratch::{Load, Scratch, Step},
    traffic::Traffic,
};
use crate::devices;

const DEPTHS: [u32; 6] = [1, 2, 4, 8, 16, 32];
/// Filling gets this many steps' time, in which a hard disk writes more than its cache holds.
const FILL_STEPS: u32 = 8;
/// No scheduler would steer for this, and each deeper step would take longer still to drain.
const LONGEST_USEFUL_LATENCY_US: u64 = 1_000_000;

/// The bounds on a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    file_bytes: u64,
    step: Duration,
}

impl Limits {
    /// A file of `file_mib`, and steps that each end after `step` or a file's worth of bytes.
    pub fn new(file_mib: u32, step: Duration) -> Self {
        Self {
            file_bytes: u64::from(file_mib.max(1)) * MIB,
            step,
        }
    }
}

/// One disk to measure.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target {
    name: String,
    dirs: Vec<PathBuf>,
    obstacle: Option<&'static str>,
}

/// The disks behind `named`, or behind `configured` if none is named. All paths are absolute.
///
/// A named disk keeps its configured directories too, since the agent looks it up by those.
pub fn targets(named: &[PathBuf], configured: &[PathBuf]) -> Vec<Target> {
    let mut dirs = Vec::new();
    for dir in named.iter().chain(configured) {
        if !dirs.contains(dir) {
            dirs.push(dir.clone());
        }
    }
    devices::discover(&dirs)
        .into_iter()
        .filter(|(_, disk)| named.is_empty() || disk.dirs.iter().any(|dir| named.contains(dir)))
        .map(|(name, disk)| Target {
            name,
            dirs: disk.dirs,
            obstacle: disk.obstacle,
        })
        .collect()
}

impl Target {
    /// The kernel's name for the disk, until the next boot.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Profiles the disk, unless something else uses it before or during the run.
    pub fn measure(&self, limits: Limits) -> Result<DiskProfile, Error> {
        self.measure_with(limits, || Traffic::of_disk(&self.name))
    }

    fn measure_with(
        &self,
        limits: Limits,
        counters: impl FnMut() -> io::Result<Traffic>,
    ) -> Result<DiskProfile, Error> {
        let dir = self.work_dir();
        if let Some(obstacle) = self.obstacle {
            return Err(Error::unmeasurable(dir, obstacle));
        }
        if let Some(dir) = self.dirs.iter().find(|dir| dir.to_str().is_none()) {
            return Err(Error::unmeasurable(dir, "JSON cannot hold its name"));
        }
        let mut watch = Watch {
            disk: &self.name,
            dir,
            counters,
        };
        watch.at_rest(limits.step)?;
        let mut scratch = Scratch::create(dir, limits.file_bytes)?;
        watch.during(|| scratch.fill(limits.step.saturating_mul(FILL_STEPS)))?;
        let mut step = |load, depth| watch.during(|| scratch.run(load, depth, limits.step));
        let writes = climb(|depth| step(Load::Write, depth))?;
        let reads = climb(|depth| step(Load::Read, depth))?;
        let seeks = step(Load::Seek, 1)?;
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        DiskProfile::new(&self.name, &self.dirs, now, reads, writes, seeks)
            .map_err(|problem| Error::unmeasurable(dir, problem))
    }

    /// The first directory that we may write in. One that is yet to be made counts as its parent.
    fn work_dir(&self) -> &Path {
        let existing = self.dirs.iter();
        let mut existing = existing.filter_map(|dir| dir.ancestors().find(|it| it.exists()));
        let writable = |dir: &&Path| rustix::fs::access(*dir, Access::WRITE_OK).is_ok();
        existing.find(writable).unwrap_or(&self.dirs[0])
    }
}

fn climb(mut step: impl FnMut(u32) -> Result<Point, Error>) -> Result<Vec<Point>, Error> {
    let mut curve = Vec::new();
    for depth in DEPTHS {
        let point = step(depth)?;
        curve.push(point);
        if point.latency_us > LONGEST_USEFUL_LATENCY_US {
            break;
        }
    }
    Ok(curve)
}

/// Holds what we do against the disk's counters.
struct Watch<'a, C> {
    disk: &'a str,
    dir: &'a Path,
    counters: C,
}

impl<C: FnMut() -> io::Result<Traffic>> Watch<'_, C> {
    fn at_rest(&mut self, time: Duration) -> Result<(), Error> {
        let (before, start) = (self.read()?, Instant::now());
        thread::sleep(time);
        let seen = self.read()?.since(before);
        self.refuse_on(seen.use_at_rest(start.elapsed()))
    }

    fn during(&mut self, step: impl FnOnce() -> io::Result<Step>) -> Result<Point, Error> {
        let before = self.read()?;
        let step = step().map_err(|cause| Error::io(self.dir, "do direct I/O", cause))?;
        let seen = self.read()?.since(before);
        if seen.misses(step.own) {
            let reason = format!(
                "most of its direct I/O does not show in the counters of {}: the filesystem \
                 caches it or spreads it over other disks, or queue/iostats is off",
                self.disk
            );
            return Err(Error::unmeasurable(self.dir, reason));
        }
        self.refuse_on(seen.use_beside(step.own, step.elapsed))?;
        Ok(step.point)
    }

    fn read(&mut self) -> Result<Traffic, Error> {
        let reason = "its filesystem names no block device whose counters show if it is idle";
        (self.counters)().map_err(|_| Error::unmeasurable(self.dir, reason))
    }

    fn refuse_on(&self, evidence: Option<String>) -> Result<(), Error> {
        evidence.map_or(Ok(()), |evidence| {
            Err(Error::Busy {
                disk: self.disk.into(),
                evidence,
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Real I/O of 1 MiB a step, against counters that grow by `growth(reading)` bytes each way.
    fn measure(growth: impl Fn(u32) -> u64) -> Result<DiskProfile, Error> {
        let dir = tempfile::tempdir_in("/var/tmp").unwrap();
        let target = targets(&[dir.path().into()], &[]).remove(0);
        let (mut totals, mut reading) = (Traffic::default(), 0);
        target.measure_with(Limits::new(1, Duration::from_millis(20)), || {
            reading += 1;
            totals.read.bytes += growth(reading);
            totals.written.bytes += growth(reading);
            Ok(totals)
        })
    }

    /// The first two readings are those at rest.
    fn quiet(reading: u32) -> u64 {
        if reading > 2 { MIB } else { 0 }
    }

    #[test]
    fn an_idle_disk_gives_both_curves() {
        let profile = measure(quiet).unwrap();
        for curve in [&profile.reads, &profile.writes] {
            let depths = Vec::from_iter(curve.iter().map(|point| point.depth));
            assert!(!depths.is_empty() && DEPTHS.starts_with(&depths));
            assert!(curve.iter().all(|point| point.latency_us > 0));
        }
    }

    #[test]
    fn a_rival_is_noticed_before_the_run_and_during_it() {
        for (arrival, evidence) in [(2, "it moves"), (8, "others moved")] {
            let outcome = measure(|it| if it == arrival { 999 * MIB } else { quiet(it) });
            let message = outcome.unwrap_err().to_string();
            assert!(message.contains(&format!("busy: {evidence}")), "{message}");
        }
    }

    #[test]
    fn io_that_misses_the_disk_is_not_taken_for_its_speed() {
        assert!(matches!(measure(|_| 0), Err(Error::Unmeasurable { .. })));
    }

    #[test]
    fn filesystems_without_a_disk_are_named() {
        for (dir, reason) in [("/dev/shm", "in memory"), ("/proc", "no block device")] {
            let outcome = targets(&[dir.into()], &[])[0].measure(Limits::new(1, Duration::ZERO));
            let message = outcome.unwrap_err().to_string();
            assert!(
                message.starts_with(dir) && message.contains(reason),
                "{message}"
            );
        }
    }

    #[test]
    fn a_named_disk_keeps_its_configured_directories() {
        let configured = ["/var/tmp/not-yet".into(), "/dev/shm".into()];
        assert_eq!(targets(&[], &configured).len(), 2);
        let named = targets(&["/var/tmp".into()], &configured);
        assert_eq!(named.len(), 1);
        assert_eq!(
            named[0].dirs,
            ["/var/tmp", "/var/tmp/not-yet"].map(Path::new)
        );
    }
}
