//! What a comparison is of, by its scenario and options. Runs of different subjects never mix.

use std::path::Path;

use anyhow::{Result, ensure};

use super::results::{Place, Subject, Trace};
use super::scenario::Scenario;
use super::session::Options;
use super::swim;
use crate::Hadoop;

/// A MapReduce job costs a core about ten seconds, however small it is.
const SWIM_JOBS_PER_CORE: usize = 4;
const MOST_SWIM_JOBS: usize = 50;

pub(super) fn subject(options: &Options, scenario: &Scenario) -> Result<Subject> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let place = if scenario.cluster.is_some() {
        ensure!(
            options.dir.is_none() && options.percent.is_none() && options.hadoop_version.is_none(),
            "--dir, --percent and --hadoop-version are for the local Hadoop, and this scenario has [cluster]"
        );
        let has_ibis = !options.without_ibis;
        Place::Cluster { has_ibis }
    } else {
        ensure!(
            !options.without_ibis,
            "--without-ibis is for a scenario that has [cluster]"
        );
        let version = options.hadoop_version.as_deref();
        Place::Lab {
            hadoop_version: version.unwrap_or(Hadoop::DEFAULT_VERSION).to_owned(),
            dir: options.dir.as_ref().map(std::path::absolute).transpose()?,
            percent: options.percent.unwrap_or(100),
            cores,
        }
    };
    Ok(Subject {
        name: scenario.origin.name.clone(),
        about: scenario.about.clone(),
        scenario: scenario.origin.text.clone(),
        weights: scenario.weights(),
        trace: trace(options, scenario, cores)?,
        place,
        has_cpu_rival: scenario.lab().cpu_rival,
        is_metadata: scenario.metadata,
    })
}

fn trace(options: &Options, scenario: &Scenario, cores: usize) -> Result<Option<Trace>> {
    let Some(table) = scenario.swim.as_ref().map(|it| it.get_ref()) else {
        ensure!(
            options.trace.is_none(),
            "--trace is for a scenario that has [swim], such as swim-teragen"
        );
        return Ok(None);
    };
    let usual = (SWIM_JOBS_PER_CORE * cores).min(MOST_SWIM_JOBS);
    let count = table.jobs.map_or(usual, |it| it.0 as usize);
    let beside = scenario.origin.file.as_deref().and_then(Path::parent);
    let own = (table.trace.as_ref()).map(|file| beside.unwrap_or(Path::new("")).join(file));
    let file = options.trace.clone().or(own);
    let jobs = (file.as_deref()).map_or_else(|| Ok(swim::generate(count)), swim::read)?;
    Ok(Some(Trace {
        file: file.and_then(|it| Some(it.file_name()?.to_string_lossy().into_owned())),
        jobs_in_all: jobs.len(),
        jobs: swim::sample(&jobs, count),
    }))
}
