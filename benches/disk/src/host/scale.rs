//! The agent's memory and CPU with thousands of open streams on many disks.

use std::{
    fs::{self, File},
    io,
    os::fd::AsRawFd,
    path::PathBuf,
    process::Command,
    thread,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use ibis_client::{Client, Gate, Stream};
use ibis_lab::{MIB, wait_for};
use ibis_protocol::{Direction, Kind};
use rustix::{
    mount::{MountPropagationFlags, mount_change},
    process::{Resource, Rlimit},
};

use crate::{
    agent::{Agent, Site},
    figures::{self, Figures},
    fio,
    system::{self, MKFS_EXT4, output_of},
};

pub const DISKS: usize = 24;
/// Prime to the number of disks, so that every job has streams on every disk.
const JOBS: usize = 25;
const FILE_BYTES: u64 = 8 * MIB;
const STEP_BYTES: u64 = 64 << 10;
/// A stream's first steps cost the most, while its look-ahead grows. So every stream takes the same
/// steps, and a smaller number of them is opened several times over.
const STEPS: u64 = 16;
const STREAMS_IN_ALL: usize = 10_000;
/// Descriptors that a process needs besides two for each stream. The agent keeps 256 for itself.
const SPARE_FILES: u64 = 300;

pub fn measure(site: &Site, streams: usize, settings: &[(String, String)]) -> Result<Figures> {
    let limit = rustix::process::getrlimit(Resource::Nofile).maximum;
    rustix::process::setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit,
            maximum: limit,
        },
    )?;
    let room = limit.unwrap_or(u64::MAX).saturating_sub(SPARE_FILES) / 2;
    ensure!(
        room >= 1000,
        "the hard limit on open files is too low; raise it to 21000"
    );
    fs::create_dir_all(&site.data)?;
    system::require_space(&site.data, DISKS as u64 * 2 * FILE_BYTES)?;
    // The mounts belong to a thread's own namespace, so they and their loop devices go with it,
    // even if this process is killed.
    let in_namespace = || {
        // SAFETY: unshare takes no pointer, and this flag leaves the table of descriptors shared.
        let failed = unsafe { libc::unshare(libc::CLONE_NEWNS) } != 0;
        ensure!(
            !failed,
            "cannot make a mount namespace: {}",
            io::Error::last_os_error()
        );
        mount_change(
            "/",
            MountPropagationFlags::PRIVATE | MountPropagationFlags::REC,
        )?;
        let dirs = (0..DISKS)
            .map(|number| make_disk(site, number))
            .collect::<Result<Vec<_>>>()?;
        let enforce = ("ibis.scheduler.step-aside".to_owned(), "false".to_owned());
        load(
            &Agent::start(site, &dirs, &[settings, &[enforce]].concat(), None)?,
            &dirs,
            streams.min(room as usize),
        )
    };
    let figures = thread::scope(|scope| scope.spawn(in_namespace).join());
    figures.map_err(|_| anyhow!("the measurement panicked"))?
}

fn make_disk(site: &Site, number: usize) -> Result<PathBuf> {
    let dir = site.data.join(number.to_string());
    fs::create_dir_all(&dir)?;
    let image = tempfile::NamedTempFile::new_in(&site.data)?;
    image.as_file().set_len(2 * FILE_BYTES)?;
    output_of(
        MKFS_EXT4
            .command()?
            .args(["-q", "-O", "^has_journal"])
            .arg(image.path()),
    )?;
    output_of(
        Command::new("mount")
            .args(["-o", "loop,noatime"])
            .arg(image.path())
            .arg(&dir),
    )?;
    super::make_input(&fio::input(&dir, 0), FILE_BYTES)?;
    Ok(dir)
}

fn load(agent: &Agent, dirs: &[PathBuf], count: usize) -> Result<Figures> {
    let files = dirs
        .iter()
        .map(|dir| File::open(fio::input(dir, 0)))
        .collect::<io::Result<Vec<_>>>()?;
    let client = Client::new(agent.socket(), None);
    let open = |index: usize| -> Result<Stream> {
        let (fd, tenant) = (
            files[index % DISKS].as_raw_fd(),
            format!("job{}", index % JOBS),
        );
        let stream = client.open(
            fd,
            tenant.into(),
            Kind::Other,
            Direction::Read,
            0..FILE_BYTES,
        );
        let mut stream = stream.with_context(|| format!("cannot open stream {index}"))?;
        step(&mut stream, 0)?;
        Ok(stream)
    };
    let (mut steps, before) = (0, system::cpu_seconds(agent.pid())?);
    for _ in 0..(STREAMS_IN_ALL / count).max(1) {
        let mut streams = (0..count).map(open).collect::<Result<Vec<_>>>()?;
        for position in (1..=STEPS).map(|number| number * STEP_BYTES) {
            streams
                .iter_mut()
                .try_for_each(|stream| step(stream, position))?;
        }
        steps += STEPS * count as u64;
        await_count(agent, &client, steps * STEP_BYTES)?;
        drop(streams);
        await_closing(agent)?;
    }
    let after = system::cpu_seconds(agent.pid())?;
    let microseconds = 1e6 * (after.0 + after.1 - before.0 - before.1);
    let peak_kib = system::field(
        &system::read(format!("/proc/{}/status", agent.pid()))?,
        "VmHWM:",
    )?;
    Ok(figures::named([
        ("streams", count as f64),
        ("rss_mib", peak_kib as f64 / 1024.0),
        ("cpu_us_per_step", microseconds / steps as f64),
    ]))
}

fn await_count(agent: &Agent, client: &Client, bytes: u64) -> Result<()> {
    wait_for(
        "the agent to count every step",
        Duration::from_secs(60),
        || {
            let disks = agent.status()?.disks;
            ensure!(
                disks.len() == DISKS,
                "the agent found {} disks",
                disks.len()
            );
            ensure!(
                client.fail_opens() == 0,
                "streams went unscheduled: {}",
                client.take_notice().unwrap_or_default()
            );
            ensure!(
                disks.iter().all(|disk| disk.enforcing),
                "the agent stepped aside"
            );
            let tenants = disks.iter().flat_map(|disk| &disk.tenants);
            let counted: u64 = tenants.map(|tenant| tenant.read_bytes).sum();
            Ok((counted >= bytes).then_some(()))
        },
    )
}

fn await_closing(agent: &Agent) -> Result<()> {
    wait_for("the streams to close", Duration::from_secs(60), || {
        let disks = agent.status()?.disks;
        let mut tenants = disks.iter().flat_map(|disk| &disk.tenants);
        Ok(tenants.all(|tenant| tenant.streams == 0).then_some(()))
    })
}

fn step(stream: &mut Stream, position: u64) -> Result<()> {
    while stream.advance(position, position + STEP_BYTES) == Gate::Wait {
        ensure!(ibis_lab::caught_signal().is_none(), "interrupted");
    }
    Ok(())
}
