//! What a profile file holds, and which values are believable.

use std::{
    ops::RangeInclusive,
    path::{Path, PathBuf},
    time::Duration,
};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Error, KIB, Measured, Point, curve, knee, scratch::SMALL_BYTES};

/// The version of the file that this release writes, and the newest that it reads.
pub const VERSION: u64 = 1;

const BYTES_PER_S: RangeInclusive<u64> = 64 * KIB..=1 << 40;
const SEEK_US: RangeInclusive<u64> = 0..=1_000_000;
/// As for `ibis.scheduler.read-reference`.
const REFERENCE_US: RangeInclusive<u64> = 10..=10_000_000;
const LONGEST_EXCERPT: usize = 80;

/// One disk's result, as it is stored.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DiskProfile {
    /// What the kernel called the disk at the time.
    pub name: String,
    /// The directories on it, by which it is found again.
    pub dirs: Vec<PathBuf>,
    /// When it was measured, in seconds since 1970.
    pub measured_at: u64,
    /// See [`Measured::bytes_per_s`].
    pub bytes_per_s: u64,
    /// See [`Measured::seek`].
    pub seek_us: u64,
    /// See [`Measured::read_reference`].
    pub read_reference_us: u64,
    /// See [`Measured::write_reference`].
    pub write_reference_us: u64,
    /// The curve of 1 MiB reads.
    pub reads: Vec<Point>,
    /// The curve of 1 MiB writes.
    pub writes: Vec<Point>,
}

impl DiskProfile {
    /// Sums up a run. Fails on a result that could not be read back.
    pub(super) fn new(
        name: &str,
        dirs: &[PathBuf],
        since_epoch: Duration,
        reads: Vec<Point>,
        writes: Vec<Point>,
        seeks: Point,
    ) -> Result<Self, String> {
        let reference = |curve| knee(curve).map_or(0, |point| point.latency_us);
        let bytes_per_s = curve::plateau(&reads);
        let transfer_us = SMALL_BYTES * 1_000_000 / bytes_per_s.max(1);
        let profile = Self {
            name: name.into(),
            dirs: dirs.into(),
            measured_at: since_epoch.as_secs(),
            bytes_per_s,
            seek_us: seeks.latency_us.saturating_sub(transfer_us),
            read_reference_us: reference(&reads),
            write_reference_us: reference(&writes),
            reads,
            writes,
        };
        Entry::of(&profile).map(|_| profile)
    }
}

/// One disk of a file.
pub(super) struct Entry {
    pub dirs: Vec<PathBuf>,
    pub measured: Measured,
    /// All of it, so that keys which we do not read survive a rewrite.
    stored: Value,
}

impl Entry {
    pub fn of(profile: &DiskProfile) -> Result<Self, String> {
        Self::parse(serde_json::to_value(profile).map_err(|error| error.to_string())?)
    }

    /// A problem starts with the key that has it.
    fn parse(stored: Value) -> Result<Self, String> {
        let absolute = |dir: &Value| dir.as_str().map(PathBuf::from).filter(|it| it.has_root());
        let dirs = stored["dirs"].as_array().filter(|dirs| !dirs.is_empty());
        let dirs = dirs.and_then(|dirs| dirs.iter().map(absolute).collect());
        let micros = |key, range| number(&stored, key, range).map(Duration::from_micros);
        Ok(Self {
            dirs: dirs.ok_or_else(|| bad(&stored, "dirs", "a list of absolute paths"))?,
            measured: Measured {
                bytes_per_s: number(&stored, "bytes_per_s", BYTES_PER_S)?,
                seek: micros("seek_us", SEEK_US)?,
                read_reference: micros("read_reference_us", REFERENCE_US)?,
                write_reference: micros("write_reference_us", REFERENCE_US)?,
            },
            stored,
        })
    }
}

/// A whole file.
pub(super) struct Profiles {
    pub entries: Vec<Entry>,
    rest: Value,
}

impl Profiles {
    pub fn empty() -> Self {
        Self {
            entries: Vec::new(),
            rest: json!({ "version": VERSION }),
        }
    }

    pub fn parse(path: &Path, bytes: &[u8]) -> Result<Self, Error> {
        let damaged = |problem: String| Error::damaged(path, problem);
        // JSON starts with ASCII, which gives away UTF-16 even where no byte order mark does.
        let encoding = match bytes {
            [0, _, ..] => UTF_16BE,
            [_, 0, ..] => UTF_16LE,
            _ => UTF_8,
        };
        let (text, encoding, malformed) = encoding.decode(bytes);
        if malformed {
            return Err(damaged(format!("not valid {}", encoding.name())));
        }
        let mut rest: Value =
            serde_json::from_str(&text).map_err(|error| damaged(format!("not JSON: {error}")))?;
        let version = number(&rest, "version", 1..=u32::MAX.into())
            .map_err(|_| damaged(bad(&rest, "version", &format!("the number {VERSION}"))))?;
        if version > VERSION {
            let path = path.into();
            return Err(Error::Newer { path, version });
        }
        let Some(disks) = rest.get_mut("disks").and_then(Value::as_array_mut) else {
            return Err(damaged(bad(&rest, "disks", "a list")));
        };
        let entries = disks.drain(..).enumerate().map(|(index, disk)| {
            Entry::parse(disk).map_err(|problem| damaged(format!("disks[{index}].{problem}")))
        });
        let entries = entries.collect::<Result<_, _>>()?;
        Ok(Self { entries, rest })
    }

    /// Adds a disk, which takes its directories away from any that had them.
    pub fn insert(&mut self, new: Entry) {
        self.entries.retain_mut(|old| {
            old.dirs.retain(|dir| !new.dirs.contains(dir));
            old.stored["dirs"] = json!(old.dirs);
            !old.dirs.is_empty()
        });
        self.entries.push(new);
    }

    pub fn into_text(mut self) -> String {
        self.rest["disks"] = self.entries.into_iter().map(|entry| entry.stored).collect();
        format!("{:#}\n", self.rest)
    }
}

/// Takes `8e3` and `8000.0` too, which is how some tools write 8000.
fn number(object: &Value, key: &str, range: RangeInclusive<u64>) -> Result<u64, String> {
    let (least, most) = range.into_inner();
    let believable = |it: &f64| it.fract() == 0.0 && (least as f64..=most as f64).contains(it);
    let number = object[key].as_f64().filter(believable).map(|it| it as u64);
    number.ok_or_else(|| {
        bad(
            object,
            key,
            &format!("a whole number from {least} to {most}"),
        )
    })
}

fn bad(object: &Value, key: &str, expected: &str) -> String {
    let mut value = object.get(key).map_or("missing".into(), Value::to_string);
    if let Some((cut, _)) = value.char_indices().nth(LONGEST_EXCERPT) {
        value.replace_range(cut.., "...");
    }
    format!("{key} is {value}: expected {expected}")
}
