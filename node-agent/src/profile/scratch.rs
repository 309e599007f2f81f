//! A file with no name, and timed direct I/O on it.

use std::{
    fs::File,
    io,
    os::unix::fs::FileExt,
    path::Path,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use rustix::{
    fs::{FallocateFlags, OFlags},
    io::Errno,
};

use super::{
    Error, KIB, MIB, Point,
    traffic::{Flow, Traffic},
};

/// The size of a seeking read, and an alignment that suits direct I/O on any disk.
pub const SMALL_BYTES: u64 = 4 * KIB;
/// Left free for the disk's real users.
const SPARE_BYTES: u64 = 256 * MIB;

/// What a step does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Load {
    /// Each thread reads on through its own part of the file, 1 MiB at a time.
    Read,
    /// The same, but writing.
    Write,
    /// Small reads, anywhere.
    Seek,
}

impl Load {
    fn request_bytes(self) -> u64 {
        match self {
            Self::Read | Self::Write => MIB,
            Self::Seek => SMALL_BYTES,
        }
    }
}

/// What a step did.
pub struct Step {
    pub point: Point,
    pub own: Traffic,
    pub elapsed: Duration,
}

/// The kernel frees it when the process ends, however that happens.
pub struct Scratch {
    file: File,
    blocks: u64,
    /// Where the next step starts, so that it does not find its data in the drive's cache.
    cursor: u64,
}

impl Scratch {
    pub fn create(dir: &Path, bytes: u64) -> Result<Self, Error> {
        let space = rustix::fs::statvfs(dir).map_err(|it| Error::io(dir, "find free space", it))?;
        let free = space.f_bavail.saturating_mul(space.f_frsize);
        let needed = bytes.saturating_add(SPARE_BYTES);
        if free < needed {
            let (free, needed) = (free / MIB, needed / MIB);
            let reason = format!("it has {free} MiB free, and {needed} are needed; see --size-mib");
            return Err(Error::unmeasurable(dir, reason));
        }
        let file = tempfile::tempfile_in(dir).map_err(|it| Error::io(dir, "make a file", it))?;
        rustix::fs::fcntl_setfl(&file, OFlags::DIRECT)
            .map_err(|_| Error::unmeasurable(dir, "its filesystem has no direct I/O"))?;
        match rustix::fs::fallocate(&file, FallocateFlags::empty(), 0, bytes) {
            Ok(()) | Err(Errno::OPNOTSUPP) => Ok(Self {
                file,
                blocks: (bytes / MIB).max(1),
                cursor: 0,
            }),
            Err(cause) => Err(Error::io(dir, "reserve space", cause)),
        }
    }

    /// Writes as much of the file as `time` allows. Later steps keep to that part, since reading
    /// the rest would not touch the disk.
    pub fn fill(&mut self, time: Duration) -> io::Result<Step> {
        let step = self.run(Load::Write, 1, time)?;
        self.blocks = step.own.written.requests;
        Ok(step)
    }

    /// Keeps `depth` requests at the disk, until `time` is up or a file's worth has moved.
    pub fn run(&mut self, load: Load, depth: u32, time: Duration) -> io::Result<Step> {
        let threads = u64::from(depth);
        let mut buffers = Vec::from_iter((0..depth).map(|_| Buffer::new(load)));
        let left = AtomicU64::new(self.blocks * MIB / load.request_bytes());
        let start = Instant::now();
        let take = || left.fetch_update(Relaxed, Relaxed, |it| it.checked_sub(1));
        // The first request is made whatever the time, so that there is something to report.
        let more = |done: u64| (done == 0 || start.elapsed() < time) && take().is_ok();
        let (requests, waited) = thread::scope(|scope| {
            let (this, more) = (&*self, &more);
            let spawned = (0..threads).zip(&mut buffers).map(|(index, buffer)| {
                let first_block = this.cursor + index * this.blocks / threads;
                let work = move || this.stream(load, first_block, buffer, more);
                thread::Builder::new().spawn_scoped(scope, work)
            });
            let mut total = (0, Duration::ZERO);
            for thread in spawned.collect::<io::Result<Vec<_>>>()? {
                let outcome = thread.join();
                let (requests, waited) = outcome.map_err(|_| io::Error::other("a panic"))??;
                total = (total.0 + requests, total.1 + waited);
            }
            io::Result::Ok(total)
        })?;
        let flow = Flow {
            requests,
            bytes: requests * load.request_bytes(),
        };
        let mut own = Traffic::default();
        if load == Load::Write {
            // Otherwise the drive's cache would count as speed, and drain during the next step.
            self.file.sync_data()?;
            own.written = flow;
        } else {
            own.read = flow;
        }
        let elapsed = start.elapsed();
        self.cursor += flow.bytes / MIB / threads;
        let point = Point {
            depth,
            bytes_per_s: (flow.bytes as f64 / elapsed.as_secs_f64()) as u64,
            latency_us: waited.as_micros() as u64 / requests.max(1),
        };
        Ok(Step {
            point,
            own,
            elapsed,
        })
    }

    /// One thread's requests: how many, and how long they took in all.
    fn stream(
        &self,
        load: Load,
        first_block: u64,
        buffer: &mut Buffer,
        more: impl Fn(u64) -> bool,
    ) -> io::Result<(u64, Duration)> {
        let (mut done, mut waited) = (0, Duration::ZERO);
        while more(done) {
            let offset = match load {
                Load::Read | Load::Write => (first_block + done) % self.blocks * MIB,
                Load::Seek => fastrand::u64(..self.blocks * MIB / SMALL_BYTES) * SMALL_BYTES,
            };
            if load == Load::Write {
                buffer.make_unique();
            }
            let start = Instant::now();
            match load {
                Load::Write => self.file.write_all_at(buffer.aligned(), offset)?,
                Load::Read | Load::Seek => self.file.read_exact_at(buffer.aligned(), offset)?,
            }
            waited += start.elapsed();
            done += 1;
        }
        Ok((done, waited))
    }
}

/// One request's worth of noise, which no device can compress, with room to align it.
struct Buffer(Vec<u8>);

impl Buffer {
    fn new(load: Load) -> Self {
        let mut bytes = vec![0; (load.request_bytes() + SMALL_BYTES) as usize];
        fastrand::Rng::new().fill(&mut bytes);
        Self(bytes)
    }

    fn aligned(&mut self) -> &mut [u8] {
        let alignment = SMALL_BYTES as usize;
        let address = self.0.as_ptr().addr();
        let length = self.0.len() - alignment;
        &mut self.0[address.next_multiple_of(alignment) - address..][..length]
    }

    /// Some devices store equal pages only once.
    fn make_unique(&mut self) {
        for page in self.aligned().chunks_mut(SMALL_BYTES as usize) {
            page[..8].copy_from_slice(&fastrand::u64(..).to_ne_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONG: Duration = Duration::from_secs(600);

    #[test]
    fn steps_are_bounded_in_bytes_and_leave_no_file() {
        let dir = tempfile::tempdir_in("/var/tmp").unwrap();
        let mut scratch = Scratch::create(dir.path(), 3 * MIB).unwrap();
        assert_eq!(scratch.fill(LONG).unwrap().own.written.bytes, 3 * MIB);
        for (load, depth) in [(Load::Read, 2), (Load::Write, 8), (Load::Seek, 1)] {
            let own = scratch.run(load, depth, LONG).unwrap().own;
            assert_eq!(own.read.bytes + own.written.bytes, 3 * MIB, "{load:?}");
        }
        assert_eq!(scratch.file.metadata().unwrap().len(), 3 * MIB);
        assert_eq!(dir.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn a_fill_that_runs_out_of_time_shrinks_the_file_in_use() {
        let dir = tempfile::tempdir_in("/var/tmp").unwrap();
        let mut scratch = Scratch::create(dir.path(), 8 * MIB).unwrap();
        assert_eq!(scratch.fill(Duration::ZERO).unwrap().own.written.bytes, MIB);
        let step = scratch.run(Load::Read, 4, LONG).unwrap();
        assert_eq!(step.own.read.bytes, MIB);
    }

    #[test]
    fn too_little_space_is_refused_with_the_need() {
        let error = Scratch::create(Path::new("/var/tmp"), MIB << 40).err();
        let message = error.unwrap().to_string();
        assert!(message.contains("1099511628032 are needed"), "{message}");
    }
}
