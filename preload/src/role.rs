//! What a file is to its job: how its bytes are counted, and how long a call on it may wait.

use std::{os::unix::ffi::OsStrExt, path::Path, time::Duration};

use ibis_protocol::Kind;

/// The lowest limit needs this long for the largest call, and `ibis run` knows of no timeout.
const PROGRAM_WAIT: Duration = Duration::from_secs(70);
/// Far below Spark's 120 s for a fetch, and MapReduce's 600 s without progress.
const TASK_WAIT: Duration = Duration::from_secs(10);
/// For a call that heartbeats or other tasks' requests may be queued behind.
pub const BRIEF_WAIT: Duration = Duration::from_millis(100);

/// How the names of event loops in Spark and Netty start, and of threads that stop a whole JVM.
const HURRIED_THREADS: [&str; 7] = [
    "shuffle-",
    "rpc-",
    "nioEventLoop",
    "epollEventLoop",
    "VM Thread",
    "GC Thread",
    "G1 ",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Any managed file under `ibis run`. The others are a container's.
    Program,
    Spill,
    /// A map's sort buffer on its way out. Until that ends, MapReduce hears of no progress.
    SortBuffer,
    Shuffle,
    /// An HDFS block or its checksums, which the DataNode has handed over for short-circuit reads.
    Block,
    /// A log, a heap dump, or anything that is written outside the managed directories.
    Log,
}

impl Role {
    pub const ALL: [Self; 6] = [
        Self::Program,
        Self::Spill,
        Self::SortBuffer,
        Self::Shuffle,
        Self::Block,
        Self::Log,
    ];

    /// `path` starts below its managed directory.
    pub fn in_container(path: &Path, writable: bool) -> Option<Self> {
        let name = path.file_name()?.as_bytes();
        let in_dir = |start: &[u8]| path.iter().any(|part| part.as_bytes().starts_with(start));
        let has = |part: &[u8]| name.windows(part.len()).any(|it| it == part);
        // YARN's own script reports the exit code in `nmPrivate`. And a thread that waited for
        // a class would hold up every other that needs it.
        if path.starts_with("nmPrivate") || !writable && name.ends_with(b".jar") {
            None
        } else if name.starts_with(b"blk_") && in_dir(b"BP-") {
            Some(Self::Block)
        } else if in_dir(b"blockmgr-") && has(b"shuffle_") || !writable && name == b"file.out" {
            // MapReduce and Tez make `file.out` by renaming or merging spills.
            Some(Self::Shuffle)
        } else if name.ends_with(b".log")
            || name.starts_with(b"gc.log")
            || name.ends_with(b".hprof")
            || writable && in_dir(b"container_") && !in_dir(b"appcache")
        {
            Some(Self::Log)
        } else if writable && name.starts_with(b"attempt_") && has(b"_spill_") {
            Some(Self::SortBuffer)
        } else {
            Some(Self::Spill)
        }
    }

    pub fn kind(self) -> Kind {
        match self {
            Self::Program | Self::Log => Kind::Other,
            Self::Spill | Self::SortBuffer => Kind::Spill,
            Self::Shuffle => Kind::Shuffle,
            Self::Block => Kind::Hdfs,
        }
    }

    /// How long the calling thread waits before it takes a small step anyway.
    pub fn patience(self) -> Duration {
        match self {
            Self::Program => PROGRAM_WAIT,
            _ if self == Self::Log || is_hurried_thread() => BRIEF_WAIT,
            _ => TASK_WAIT,
        }
    }
}

fn is_hurried_thread() -> bool {
    let mut name = [0_u8; 16];
    // SAFETY: the kernel writes at most 16 bytes.
    unsafe { libc::syscall(libc::SYS_prctl, libc::PR_GET_NAME, name.as_mut_ptr()) };
    (HURRIED_THREADS.iter()).any(|start| name.starts_with(start.as_bytes()))
}
