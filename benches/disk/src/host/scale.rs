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
/// The same work whatever the number of streams, so that the costs compare.
const STEPS: usize = 100_000;
/// Descriptors that a process needs besides two for each stream.
const SPARE_FILES: u64 = 200;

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
    let mut streams = Vec::new();
    for index in 0..count {
        let (fd, tenant) = (
            files[index % DISKS].as_raw_fd(),
            format!("job{}", index % JOBS).into(),
        );
        let stream = client.open(fd, tenant, Kind::Other, Direction::Read, 0..FILE_BYTES);
        let mut stream = stream.with_context(|| format!("cannot open stream {index}"))?;
        step(&mut stream, 0)?;
        streams.push(stream);
    }
    let served = |steps: u64| {
        wait_for(
            "the agent to count every step",
            Duration::from_secs(60),
            || {
                let status = agent.status()?;
                ensure!(
                    status.disks.len() == DISKS,
                    "the agent found {} disks",
                    status.disks.len()
                );
                ensure!(
                    client.fail_opens() == 0,
                    "streams went unscheduled: {}",
                    client.take_notice().unwrap_or_default()
                );
                ensure!(
                    status.disks.iter().all(|disk| disk.enforcing),
                    "the agent stepped aside"
                );
                let tenants = status.disks.iter().flat_map(|disk| &disk.tenants);
                let bytes: u64 = tenants.map(|tenant| tenant.read_bytes).sum();
                Ok((bytes >= steps * STEP_BYTES * count as u64).then_some(()))
            },
        )
    };
    let cpu = || system::cpu_seconds(agent.pid()).map(|(user, system)| user + system);
    let (sweeps, before) = ((STEPS / count) as u64, cpu()?);
    for sweep in 1..=sweeps {
        streams
            .iter_mut()
            .try_for_each(|stream| step(stream, sweep * STEP_BYTES))?;
        // Otherwise reports pile up in the sockets, and a full one drops them.
        if sweep.is_multiple_of(sweeps.div_ceil(5)) {
            served(sweep)?;
        }
    }
    served(sweeps)?;
    let microseconds = 1e6 * (cpu()? - before);
    let peak_kib = system::field(
        &system::read(format!("/proc/{}/status", agent.pid()))?,
        "VmHWM:",
    )?;
    Ok(figures::named([
        ("streams", count as f64),
        ("rss_mib", peak_kib as f64 / 1024.0),
        (
            "cpu_us_per_step",
            microseconds / (sweeps as f64 * count as f64),
        ),
    ]))
}

fn step(stream: &mut Stream, position: u64) -> Result<()> {
    while stream.advance(position, position + STEP_BYTES) == Gate::Wait {
        ensure!(ibis_lab::caught_signal().is_none(), "interrupted");
    }
    Ok(())
}
