//! Where the processes of a parallel job make their calls.

use std::{ops::Range, time::Duration};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::Scenario;

/// Each process's part of a file, which no run gets to the end of.
const SEGMENT_BYTES: u64 = 1 << 40;
/// The span of random calls.
const RANDOM_BYTES: u64 = 1 << 32;
/// Processes are not in step: each takes up to this long before a call.
const LONGEST_THINK: Duration = Duration::from_micros(500);

/// How one process moves through its file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Walk {
    /// Each call starts where its last ended.
    Contiguous,
    /// Of `n` processes, each takes every `n`th block.
    Strided,
    /// Anywhere.
    Random,
}

/// Where a job's calls go. Each of its streams is one process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Layout {
    /// How each process moves.
    pub walk: Walk,
    /// Whether they all use one file, or each has its own.
    pub shared: bool,
}

pub(crate) struct Process {
    pub inode: u64,
    walk: Walk,
    offset: u64,
    call_bytes: u64,
    stride_bytes: u64,
    noise: Xoshiro256PlusPlus,
}

impl Process {
    /// `None` if the job has no layout.
    pub fn new(scenario: &Scenario, job: usize, rank: usize) -> Option<Self> {
        let spec = &scenario.jobs[job];
        let (Layout { walk, shared }, call_bytes) = spec.layout.zip(spec.random_call_bytes)?;
        // Above the numbers of other jobs' files.
        let (first_inode, rank) = ((job as u64 + 1) << 48, rank as u64);
        Some(Self {
            inode: first_inode + if shared { 0 } else { rank },
            walk,
            offset: match walk {
                Walk::Strided => rank * call_bytes,
                Walk::Contiguous | Walk::Random => rank * SEGMENT_BYTES,
            },
            call_bytes,
            stride_bytes: call_bytes * spec.streams as u64,
            noise: Xoshiro256PlusPlus::seed_from_u64(scenario.seed ^ (first_inode + (rank << 32))),
        })
    }

    pub fn call(&self) -> Range<u64> {
        self.offset..self.offset + self.call_bytes
    }

    pub fn continues(&self) -> bool {
        self.walk == Walk::Contiguous
    }

    pub fn think(&mut self) -> Duration {
        LONGEST_THINK.mul_f64(self.noise.random_range(0.0..1.0))
    }

    /// Goes on to its next call, and returns how long it thinks first.
    pub fn move_on(&mut self) -> Duration {
        self.offset = match self.walk {
            Walk::Contiguous => self.offset + self.call_bytes,
            Walk::Strided => self.offset + self.stride_bytes,
            Walk::Random => self.noise.random_range(0..RANDOM_BYTES) & !4095,
        };
        self.think()
    }
}
