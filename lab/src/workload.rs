//! Hadoop's own benchmark jobs, each bounded in bytes.

use ibis_protocol::Direction;

const TEST_DFSIO: &str = "org.apache.hadoop.fs.TestDFSIO";
const TERAGEN: &str = "org.apache.hadoop.examples.terasort.TeraGen";
const TERAGEN_ROW_BYTES: u64 = 100;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Program {
    Read,
    Reread,
    Write,
    TeraGen,
}

/// A job whose maps each move the same number of bytes in one directory of HDFS.
#[derive(Debug, Clone)]
pub struct Workload {
    program: Program,
    dir: String,
    maps: usize,
    bytes_per_map: u64,
    definitions: Vec<String>,
}

impl Workload {
    /// TestDFSIO, reading from start to end the files that [`Workload::write`] left in `dir`.
    pub fn read(dir: &str, maps: usize, bytes_per_map: u64) -> Self {
        Self {
            program: Program::Read,
            dir: dir.to_owned(),
            maps,
            bytes_per_map,
            definitions: Vec::new(),
        }
    }

    /// TestDFSIO, writing a file for each map.
    pub fn write(dir: &str, maps: usize, bytes_per_map: u64) -> Self {
        Self::read(dir, maps, bytes_per_map).running(Program::Write)
    }

    /// TeraGen.
    pub fn teragen(dir: &str, maps: usize, bytes_per_map: u64) -> Self {
        Self::read(dir, maps, bytes_per_map).running(Program::TeraGen)
    }

    /// TestDFSIO, reading large random pieces uncached, so that small files keep a fast disk busy.
    pub(crate) fn reread(dir: &str, maps: usize, bytes_per_map: u64) -> Self {
        Self::read(dir, maps, bytes_per_map).running(Program::Reread)
    }

    fn running(self, program: Program) -> Self {
        Self { program, ..self }
    }

    /// The same job with `-Dibis.job.weight`, which stock Hadoop ignores.
    pub fn weighing(self, weight: u32) -> Self {
        self.with("ibis.job.weight", weight)
    }

    /// The same job with one more setting, given by `-D`.
    pub fn with(mut self, key: &str, value: impl std::fmt::Display) -> Self {
        self.definitions.push(format!("-D{key}={value}"));
        self
    }

    /// Its directory in HDFS.
    pub fn dir(&self) -> &str {
        &self.dir
    }

    pub(crate) fn maps(&self) -> usize {
        self.maps
    }

    pub(crate) fn total_bytes(&self) -> u64 {
        self.bytes_per_map * self.maps as u64
    }

    /// The free space that `writers` need. Checksums take 1/128 more, and HDFS sets a whole block
    /// aside for every file that is open, however small.
    pub(crate) fn space_for(writers: &[Self]) -> u64 {
        let bytes: u64 = writers.iter().map(Self::total_bytes).sum();
        bytes + bytes / 128 + crate::GIB
    }

    pub(crate) fn direction(&self) -> Direction {
        match self.program {
            Program::Read | Program::Reread => Direction::Read,
            Program::Write | Program::TeraGen => Direction::Write,
        }
    }

    /// The main class and its arguments.
    pub fn command_line(&self) -> Vec<String> {
        let Self { dir, maps, .. } = self;
        let dfsio = |action: &str| {
            let size = self.bytes_per_map;
            format!("-Dtest.build.data={dir} {action} -nrFiles {maps} -size {size}B")
        };
        let (class, arguments) = match self.program {
            Program::Read => (TEST_DFSIO, dfsio("-read")),
            Program::Write => (TEST_DFSIO, dfsio("-write")),
            Program::Reread => (
                TEST_DFSIO,
                dfsio(
                    "-Ddfs.client.cache.drop.behind.reads=true -read -random -bufferSize 16777216",
                ),
            ),
            Program::TeraGen => {
                let rows = self.total_bytes() / TERAGEN_ROW_BYTES;
                (TERAGEN, format!("-Dmapreduce.job.maps={maps} {rows} {dir}"))
            }
        };
        std::iter::once(class.to_owned())
            .chain(self.definitions.iter().cloned())
            .chain(arguments.split(' ').map(str::to_owned))
            .collect()
    }
}
