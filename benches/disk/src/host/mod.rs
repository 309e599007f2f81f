//! The rigs that run at full CPU speed, on this machine's kernel.

mod overhead;
mod scale;

use std::{
    fs::{self, File},
    io::Write,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use ibis_lab::{Disk, GIB, MIB, Workspace};

use crate::{
    agent::Site,
    figures::{self, Figures},
    fio, progress, runner, system,
    trial::Trial,
};
pub use overhead::Lone;
pub use scale::DISKS;

pub const SLOW_RATE: u64 = 100 * MIB;
/// The size of an HDFS block. A reader drops its file from the cache each time it starts over.
const SLOW_INPUT_BYTES: u64 = 128 * MIB;
const FAST_INPUT_BYTES: u64 = GIB;

/// Makes each disk and input file when it is first needed.
pub struct Host<'a> {
    workspace: &'a Workspace,
    ibis: &'a Path,
    slow: Option<Disk>,
}

impl<'a> Host<'a> {
    pub fn new(workspace: &'a Workspace, ibis: &'a Path) -> Self {
        Self {
            workspace,
            ibis,
            slow: None,
        }
    }

    fn site(&self, name: &str) -> Site {
        let root = self.workspace.path();
        Site {
            ibis: self.ibis.to_owned(),
            data: root.join(name),
            scratch: root.to_owned(),
        }
    }

    fn fast_site(&self) -> Result<Site> {
        let site = self.site("fast");
        fs::create_dir_all(&site.data)?;
        system::require_space(&site.data, 4 * FAST_INPUT_BYTES)?;
        (0..2)
            .try_for_each(|number| make_input(&fio::input(&site.data, number), FAST_INPUT_BYTES))?;
        Ok(site)
    }

    pub fn on_slow_disk(&mut self, trial: &Trial) -> Result<Figures> {
        let disk = match &mut self.slow {
            Some(disk) => disk,
            none => {
                progress("Making the slow disk");
                none.insert(Disk::slow(self.workspace, 2 * GIB, SLOW_RATE)?)
            }
        };
        let data = disk.dir().to_owned();
        let site = Site {
            data,
            ..self.site("")
        };
        for number in trial
            .jobs
            .iter()
            .flat_map(|job| job.input..job.input + job.threads)
        {
            make_input(&fio::input(&site.data, number), SLOW_INPUT_BYTES)?;
        }
        Ok(figures::of(trial, &runner::run(&site, trial, &mut ())?))
    }

    pub fn on_fast_disk(&self, trial: &Trial) -> Result<Figures> {
        Ok(figures::of(
            trial,
            &runner::run(&self.fast_site()?, trial, &mut ())?,
        ))
    }

    pub fn overhead(
        &self,
        lone: Lone,
        pairs: usize,
        settings: &[(String, String)],
    ) -> Result<Figures> {
        overhead::measure(&self.fast_site()?, lone, pairs, settings)
    }

    pub fn scale(&self, streams: usize, settings: &[(String, String)]) -> Result<Figures> {
        scale::measure(&self.site("loops"), streams, settings)
    }
}

fn make_input(path: &Path, bytes: u64) -> Result<()> {
    if path.exists() {
        return Ok(());
    }
    // Noise, since a disk or its hypervisor may skip zeros.
    let mut chunk = vec![0; MIB as usize];
    std::io::Read::read_exact(&mut File::open("/dev/urandom")?, &mut chunk)?;
    let mut file = File::create(path).with_context(|| format!("cannot make {}", path.display()))?;
    for _ in 0..bytes / MIB {
        ensure!(ibis_lab::caught_signal().is_none(), "interrupted");
        file.write_all(&chunk)?;
    }
    Ok(file.sync_all()?)
}
