//! Writers that load a disk from outside Hadoop and IBIS.

use std::fs::File;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow};
use rustix::fs::OFlags;

use crate::{Disk, GIB, MIB};

const PIECE_BYTES: usize = MIB as usize;
const ALIGNMENT: usize = 4096;
/// Minutes of a slow disk. It bounds the harm if a limit should not bind.
const MOST_BYTES: u64 = 16 * GIB;

/// Threads that each overwrite a file of 1 MiB, past the page cache. They end with this.
#[derive(Debug, Default)]
pub struct OutsideLoad {
    threads: Vec<JoinHandle<std::io::Result<()>>>,
    stopped: Arc<AtomicBool>,
    bytes: Arc<AtomicU64>,
}

impl OutsideLoad {
    /// Starts that many `writers` on each of `disks`.
    pub fn start<'a>(disks: impl IntoIterator<Item = &'a Disk>, writers: usize) -> Result<Self> {
        let mut load = Self::default();
        for disk in disks {
            for index in 0..writers {
                let path = disk.dir().join(format!("outside{index}"));
                let mut options = File::options();
                options.write(true).create(true).truncate(false);
                let file = options
                    .custom_flags(OFlags::DIRECT.bits() as i32)
                    .open(&path);
                load.add(file.with_context(|| format!("cannot open {}", path.display()))?);
            }
        }
        Ok(load)
    }

    fn add(&mut self, file: File) {
        let (stopped, bytes) = (self.stopped.clone(), self.bytes.clone());
        self.threads.push(thread::spawn(move || {
            let memory = vec![1; PIECE_BYTES + ALIGNMENT];
            let piece = &memory[memory.as_ptr().align_offset(ALIGNMENT)..][..PIECE_BYTES];
            while !stopped.load(Relaxed) && bytes.load(Relaxed) < MOST_BYTES {
                file.write_all_at(piece, 0)?;
                bytes.fetch_add(MIB, Relaxed);
            }
            Ok(())
        }));
    }

    /// What they have written. It is an error if one has ended.
    pub fn bytes(&mut self) -> Result<u64> {
        if let Some(index) = self.threads.iter().position(JoinHandle::is_finished) {
            let outcome = self.threads.swap_remove(index).join();
            let error = outcome.ok().and_then(Result::err);
            let error = error.map_or(anyhow!("it reached its bound in bytes"), Into::into);
            return Err(error.context("the load from outside has ended"));
        }
        Ok(self.bytes.load(Relaxed))
    }
}

impl Drop for OutsideLoad {
    fn drop(&mut self) {
        self.stopped.store(true, Relaxed);
        self.threads.drain(..).for_each(|it| drop(it.join()));
    }
}
