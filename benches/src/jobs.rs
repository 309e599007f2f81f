//! The sorts and word counts that several cases run, and the rig that has their engines.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ibis_lab::engines::{HBase, Spark, Tez};
use ibis_lab::{DeviceCounters, GIB, Job, MIB, Words, Workload, wait_for};
use ibis_protocol::ApplicationId;

use crate::case::{Rig, Side};

const ROW_FILES: usize = 6;
const ROW_FILE_BYTES: u64 = GIB / 2;
const WORD_FILE_BYTES: u64 = 128 * MIB;
/// Where every job here writes.
pub const OUTPUT: &str = "/output";
pub const JOB_LIMIT: Duration = Duration::from_secs(900);
/// What a hog moves before it counts as at work. A slow disk caches as much unwritten data.
const HOG_WARM_UP_BYTES: u64 = 256 * MIB;

pub const ENGINES: Rig = Rig {
    name: "one node with Spark's shuffle service",
    configure: |_, node| {
        Tez::fetch(Tez::DEFAULT_VERSION)?;
        HBase::fetch()?;
        Spark::fetch()?.with_shuffle_service(node)
    },
    ..Rig::ONE_NODE
};

/// The path of that many files of TeraGen's rows, up to six, which are there on return.
pub fn rows(side: &Side, files: usize) -> Result<String> {
    let bytes = side.scaled(ROW_FILE_BYTES);
    side.input(&[Workload::teragen("/rows", ROW_FILES, bytes)])?;
    Ok(format!("/rows/part-m-0000[0-{}]", files - 1))
}

/// A directory with that many files of text, which are there on return.
pub fn words(side: &Side, files: u64) -> Result<String> {
    let dir = format!("/words-{files}");
    if !side.cluster.exists(&dir)? {
        let words = Words::new(files, side.scaled(WORD_FILE_BYTES));
        let disks = side.trials.disks();
        ibis_lab::Disk::at_full_speed(disks, || words.write(side.cluster, &dir))?;
    }
    Ok(dir)
}

/// Submits one of MapReduce's examples, with four maps at a time and two reducers.
pub fn example(side: &Side, class: &str, input: &str) -> Result<Job> {
    side.cluster.submit(&[
        &format!("org.apache.hadoop.examples.{class}"),
        "-Dmapreduce.job.running.map.limit=4",
        "-Dmapreduce.job.reduces=2",
        input,
        OUTPUT,
    ])
}

pub fn terasort(side: &Side, input: &str) -> Result<Job> {
    example(side, "terasort.TeraSort", input)
}

/// Three minutes of writing, by six maps.
pub fn teragen(side: &Side) -> Result<Job> {
    let teragen = Workload::teragen(OUTPUT, 6, 3 * GIB / 2);
    side.cluster.submit(&teragen.command_line())
}

pub fn device(side: &Side) -> Result<DeviceCounters> {
    DeviceCounters::of_all(side.trials.disks()).context("the disk has no counters")
}

/// The bytes that the disk has moved since it was made.
pub fn device_bytes(side: &Side) -> Result<u64> {
    device(side).map(|device| device.read_bytes + device.written_bytes)
}

/// Runs `work` while the job that `hog` submits keeps the disk busy, and then kills that job.
pub fn beside<T>(
    side: &Side,
    hog: impl FnOnce() -> Result<Job>,
    work: impl FnOnce(ApplicationId) -> Result<T>,
) -> Result<T> {
    side.trials.settle()?;
    let at_work = device_bytes(side)? + side.scaled(HOG_WARM_UP_BYTES);
    let mut hog = hog()?;
    let ended_early = "the hog ran out of work before the measurement was over";
    wait_for("the hog to start", JOB_LIMIT, || {
        ensure!(!hog.succeeded()?, ended_early);
        Ok((device_bytes(side)? >= at_work).then_some(()))
    })?;
    let id = hog.application()?;
    let outcome = work(id)?;
    ensure!(!hog.succeeded()?, ended_early);
    side.cluster.kill_application(id)?;
    drop(hog);
    clean_up(side)?;
    Ok(outcome)
}

pub fn clean_up(side: &Side) -> Result<()> {
    side.trials.settle()?;
    side.cluster.delete(OUTPUT)
}
