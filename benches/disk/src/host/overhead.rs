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
            Self::ColdReads => fio::bounded_job(&input, "rw=read bs=1m size=128m loops=4"),
            // Without its own timing of each call, fio leaves IBIS's cost the least room to hide.
            Self::CachedReads => fio::bounded_job(
                &input,
                "rw=randread bs=4k norandommap=1 invalidate=0 gtod_reduce=1 io_size=512m",
            ),
            Self::Writes => fio::bounded_job(
                &site.data.join("out"),
                "rw=write bs=1m size=512m zero_buffers=0 end_fsync=1",
            ),
        }
    }
}

/// A virtual machine's speed dips by half every few seconds, and never rises above its best. So the
/// runs are short and shuffled, since a fixed order can fall in step with the dips, and the upper
/// quartiles are compared. Comparing two halves of the plain runs shows what noise is left.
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
    let mut coin = fastrand::Rng::with_seed(pairs as u64);
    for _ in 0..pairs.max(2) {
        let first = coin.bool();
        for under_ibis in [first, !first] {
            match under_ibis {
                true => with_ibis.push(rate(Some(&agent))?),
                false => plain.push(rate(None)?),
            }
        }
    }
    agent::require_seen(&agent.status()?, NAME)?;
    system::reset(&site.data)?;
    let usual = |rates: &[f64]| figures::quantile(rates, 0.75).context("too little was run");
    let median = |rates: &[f64]| figures::median(rates).context("nothing was run");
    let half = |first| {
        usual(&Vec::from_iter(
            plain.iter().copied().skip(first).step_by(2),
        ))
    };
    Ok(figures::named([
        ("plain", usual(&plain)?),
        ("ibis", usual(&with_ibis)?),
        ("percent", 100.0 * usual(&with_ibis)? / usual(&plain)?),
        (
            "median_percent",
            100.0 * median(&with_ibis)? / median(&plain)?,
        ),
        ("control_percent", 100.0 * half(1)? / half(0)?),
    ]))
}
