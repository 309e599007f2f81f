//! A lone job on the machine's own disk, with and without `ibis run`.

use std::{fs::File, io, slice};

use anyhow::{Context, Result};
use ibis_lab::MIB;

use crate::{
    agent::{self, Agent, Site},
    figures::{self, Figures},
    fio::{self, Fio},
    system,
    trial::{Job, Load},
};

const NAME: &str = "lone";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lone {
    ColdReads,
    CachedReads,
    Writes,
}

impl Lone {
    pub const ALL: [Self; 3] = [Self::ColdReads, Self::CachedReads, Self::Writes];

    pub fn name(self) -> &'static str {
        ["cold reads", "cached 4 KiB reads", "writes"][self as usize]
    }

    fn job_file(self, site: &Site) -> String {
        let input = fio::input(&site.data, 0);
        match self {
            Self::ColdReads => fio::bounded_job(&input, "rw=read bs=1m"),
            // Without its own timing of each call, fio leaves IBIS's cost the least room to hide.
            Self::CachedReads => fio::bounded_job(
                &input,
                "rw=randread bs=4k norandommap=1 invalidate=0 gtod_reduce=1",
            ),
            Self::Writes => fio::bounded_job(
                &site.data.join("out"),
                "rw=write bs=1m size=1g zero_buffers=0 end_fsync=1",
            ),
        }
    }
}

/// The disk's speed drifts, so each ratio comes from two runs side by side, which swap places.
pub fn measure(
    site: &Site,
    lone: Lone,
    pairs: usize,
    settings: &[(String, String)],
) -> Result<Figures> {
    let agent = Agent::start(site, slice::from_ref(&site.data), settings, None)?;
    if lone == Lone::CachedReads {
        io::copy(&mut File::open(fio::input(&site.data, 0))?, &mut io::sink())?;
    }
    let rate = |agent| -> Result<f64> {
        if lone != Lone::CachedReads {
            system::reset(&site.data)?;
        }
        let mut fio = Fio::load(site, agent, NAME, &Job::new(Load::Random, 1, 0, 1))?;
        fio.start(&lone.job_file(site))?;
        Ok(fio.rate()? / MIB as f64)
    };
    // The first pass also warms whatever lies beneath this machine's disk.
    rate(None)?;
    let (mut plain, mut with_ibis) = (Vec::new(), Vec::new());
    for index in 0..2 * pairs {
        match index % 4 {
            0 | 3 => with_ibis.push(rate(Some(&agent))?),
            _ => plain.push(rate(None)?),
        }
    }
    agent::require_seen(&agent.status()?, NAME)?;
    system::reset(&site.data)?;
    let percents = Vec::from_iter(
        with_ibis
            .iter()
            .zip(&plain)
            .map(|(ibis, plain)| 100.0 * ibis / plain),
    );
    let median = |values| figures::median(values).context("nothing was run");
    Ok(figures::named([
        ("plain", median(&plain)?),
        ("ibis", median(&with_ibis)?),
        ("percent", median(&percents)?),
    ]))
}
