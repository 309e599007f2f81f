//! Offline profiling of idle disks, and the file that keeps the results.
//!
//! A profile gives a disk's scheduler its starting values, and nothing more.

mod curve;
mod format;
mod measure;
mod scratch;
mod store;
mod traffic;

use std::{
    io,
    path::{Path, PathBuf},
    time::Duration,
};

pub use curve::{Point, knee};
pub use format::{DiskProfile, VERSION};
pub use measure::{Limits, Target, targets};
pub use store::{check_store, load, store};

/// What a disk's scheduler starts from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measured {
    /// The rate of sequential reads that saturate the disk.
    pub bytes_per_s: u64,
    /// What a read elsewhere on the disk takes, beyond moving its bytes.
    pub seek: Duration,
    /// The latency of a 1 MiB read at the knee.
    pub read_reference: Duration,
    /// The latency of a 1 MiB write at the knee.
    pub write_reference: Duration,
}

/// Why a disk was not measured, or a file not read or written. Each is one printable line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("{}: cannot {action}: {cause}", shown(.path))]
    #[non_exhaustive]
    Io {
        /// The file or directory.
        path: PathBuf,
        /// What was tried.
        action: &'static str,
        /// The system's answer.
        cause: io::Error,
    },
    /// The file is no profile, or is past a limit.
    #[error("{}: {problem}; correct it, or remove it and run `ibis profile`", shown(.path))]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is wrong, with the key and its value if it lies in one.
        problem: String,
    },
    /// A later release wrote the file.
    #[error(
        "{}: version is {version}, and this release knows only {VERSION}; upgrade IBIS, or set \
         ibis.agent.profile to another file",
        shown(.path)
    )]
    #[non_exhaustive]
    Newer {
        /// The file.
        path: PathBuf,
        /// Its version.
        version: u64,
    },
    /// Something else uses the disk.
    #[error("disk {disk} is busy: {evidence}; stop its users and try again")]
    #[non_exhaustive]
    Busy {
        /// The kernel's name for it.
        disk: String,
        /// What its counters showed.
        evidence: String,
    },
    /// Timing this filesystem would not describe a disk, or is not safe.
    #[error("{} cannot be measured: {reason}", shown(.dir))]
    #[non_exhaustive]
    Unmeasurable {
        /// A directory on it.
        dir: PathBuf,
        /// Why not.
        reason: String,
    },
}

impl Error {
    fn io(path: &Path, action: &'static str, cause: impl Into<io::Error>) -> Self {
        Self::Io {
            path: path.into(),
            action,
            cause: cause.into(),
        }
    }

    fn damaged(path: &Path, problem: impl AsRef<str>) -> Self {
        Self::Damaged {
            path: path.into(),
            problem: printable(problem.as_ref()),
        }
    }

    fn unmeasurable(dir: &Path, reason: impl Into<String>) -> Self {
        Self::Unmeasurable {
            dir: dir.into(),
            reason: reason.into(),
        }
    }
}

fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
