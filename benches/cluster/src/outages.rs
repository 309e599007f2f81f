//! Open streams on a slow disk while their agent is killed or frozen, and when it is back.
//!
//! The readers are threads of this program. They use the client library as a DataNode does, so each
//! call's wait is timed exactly.

use std::{
    fs::File,
    io::{self, Read},
    os::fd::AsRawFd,
    path::Path,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use ibis_client::{Client, Gate};
use ibis_lab::{Disk, GIB, MIB, Workspace, pause, wait_for};
use ibis_protocol::{Direction, Kind};
use rustix::process::{Pid, Signal, kill_process};

use crate::{
    daemons::{Broker, Conf, Process, free_address},
    print_row,
};

const DISK_RATE: u64 = 40 * MIB;
/// Each file outlasts a trial, so that no stream is opened after the fault.
const READERS: [(&str, u64); 5] = [
    (HEAVY, GIB),
    ("light", 256 * MIB),
    ("light", 256 * MIB),
    ("light", 256 * MIB),
    ("light", 256 * MIB),
];
const HEAVY: &str = "heavy";
/// One stream against four gets a fifth of the disk by itself, and four fifths by this weight.
const HEAVY_WEIGHT: &str = "4";
const HELD_SHARE: std::ops::Range<f64> = 0.75..0.85;
/// The light job gets some sixteen windows in this time.
const SHARE_OVER: Duration = Duration::from_secs(2);
const CALL_BYTES: usize = 64 << 10;
const BEFORE: Duration = Duration::from_secs(6);
const AWAY: Duration = Duration::from_secs(4);
const AFTER: Duration = Duration::from_secs(10);

/// Each case's name, its signal, and whether a new agent takes the old one's place.
const CASES: [(&str, Signal, bool); 3] = [
    ("Killed", Signal::KILL, true),
    ("Frozen, then thawed", Signal::STOP, false),
    ("Frozen, then replaced", Signal::STOP, true),
];

struct Call {
    is_heavy: bool,
    asked: Instant,
    allowed: Instant,
    done: Instant,
}

pub fn run(program: &Path, workspace: &Workspace, rounds: u32) -> Result<()> {
    let disks = [Disk::slow(workspace, 3 * GIB, DISK_RATE)?];
    Disk::at_full_speed(&disks, || {
        for (index, (_, bytes)) in READERS.into_iter().enumerate() {
            let mut file = File::create(disks[0].dir().join(index.to_string()))?;
            io::copy(&mut io::repeat(7).take(bytes), &mut file)?;
        }
        Ok(())
    })?;
    let mut results = CASES.map(|_| Vec::new());
    for _ in 0..rounds {
        for ((name, signal, replaced), results) in CASES.into_iter().zip(&mut results) {
            disks[0].evict()?;
            let figures = trial(program, workspace.path(), &disks[0], signal, replaced)?;
            eprintln!("{name}: {figures:.2?}");
            results.push(figures);
        }
    }
    println!(
        "| The agent is | Longest wait meanwhile, ms | Heavy job's share before, % | Meanwhile, % | \
         Shares hold again after, s |\n|---|---|---|---|---|"
    );
    (CASES.iter().zip(&results)).for_each(|(case, results)| print_row(case.0, results));
    Ok(())
}

fn trial(
    program: &Path,
    home: &Path,
    disk: &Disk,
    signal: Signal,
    replaced: bool,
) -> Result<[f64; 4]> {
    let broker = Broker::start(program, home, "periodic")?;
    let (socket, http) = (home.join("agent/agent.sock"), free_address()?);
    let (socket_name, data) = (socket.to_string_lossy(), disk.dir().to_string_lossy());
    let settings: [(&str, &str); 6] = [
        ("ibis.broker.address", &broker.address),
        ("ibis.agent.socket", &socket_name),
        ("ibis.agent.http-address", &http),
        ("ibis.tenant.heavy.weight", HEAVY_WEIGHT),
        ("dfs.datanode.data.dir", &data),
        ("yarn.nodemanager.local-dirs", &data),
    ];
    let conf = Conf::write(program, home.join("agent"), &settings)?;
    let (agent, client) = (conf.daemon("agent")?, Client::new(socket.clone(), None));
    wait_for("the agent", Duration::from_secs(10), || {
        Ok(client.check_agent().ok())
    })?;

    let stop = AtomicBool::new(false);
    let (times, calls) = thread::scope(|scope| {
        let (client, stop) = (&client, &stop);
        let readers: [_; READERS.len()] = std::array::from_fn(|index| {
            let path = disk.dir().join(index.to_string());
            scope.spawn(move || read(client, READERS[index].0, &path, stop))
        });
        let times = take_away(&conf, agent, signal, replaced);
        stop.store(true, Relaxed);
        (
            times,
            readers.map(|it| it.join().expect("a reader panicked")),
        )
    });
    let [gone, back, end] = times?;
    let calls = calls.into_iter().collect::<Result<Vec<_>>>()?;
    let calls = Vec::from_iter(calls.into_iter().flatten());
    ensure!(client.fail_opens() > 0, "no stream missed the agent");
    Ok([
        1000.0 * longest_wait(&calls, gone, back).as_secs_f64(),
        100.0 * share(&calls, gone - SHARE_OVER),
        100.0 * share(&calls, back - SHARE_OVER),
        settling_seconds(&calls, back, end),
    ])
}

/// Returns when the agent went, when it was started or thawed, and when the trial ended.
fn take_away(
    conf: &Conf,
    mut agent: Process,
    signal: Signal,
    replaced: bool,
) -> Result<[Instant; 3]> {
    let id = Pid::from_raw(agent.id() as i32).context("a process has an id")?;
    pause(BEFORE)?;
    let gone = Instant::now();
    kill_process(id, signal)?;
    pause(AWAY)?;
    let back = Instant::now();
    if replaced {
        // Its lock has to be free first.
        drop(agent);
        agent = conf.daemon("agent")?;
    } else {
        kill_process(id, Signal::CONT)?;
    }
    pause(AFTER)?;
    let end = Instant::now();
    drop(agent);
    Ok([gone, back, end])
}

fn read(client: &Client, tenant: &str, path: &Path, stop: &AtomicBool) -> Result<Vec<Call>> {
    let mut file = File::open(path)?;
    let (name, range) = (tenant.to_owned().into(), 0..file.metadata()?.len());
    let stream = client.open(file.as_raw_fd(), name, Kind::Hdfs, Direction::Read, range);
    let mut stream = stream.context("cannot open a stream")?;
    let (mut calls, mut buffer, mut limit) = (Vec::new(), vec![0; CALL_BYTES], 0);
    while !stop.load(Relaxed) {
        let position = (calls.len() * CALL_BYTES) as u64;
        let (asked, wanted) = (Instant::now(), position + CALL_BYTES as u64);
        while wanted > limit {
            if let Gate::Go(until) = stream.advance(position, wanted) {
                limit = until;
            }
        }
        let allowed = Instant::now();
        let done = file.read_exact(&mut buffer);
        done.context("a reader got to the end of its file")?;
        calls.push(Call {
            is_heavy: tenant == HEAVY,
            asked,
            allowed,
            done: Instant::now(),
        });
    }
    Ok(calls)
}

/// Of the calls that were waiting when the agent went, or were made before it was back.
fn longest_wait(calls: &[Call], gone: Instant, back: Instant) -> Duration {
    let waits = (calls.iter().filter(|call| call.asked < back))
        .map(|call| call.allowed.saturating_duration_since(call.asked.max(gone)));
    waits.max().unwrap_or_default()
}

/// The heavy job's, over [`SHARE_OVER`].
fn share(calls: &[Call], from: Instant) -> f64 {
    let span = from..from + SHARE_OVER;
    let all = calls.iter().filter(|call| span.contains(&call.done));
    all.clone().filter(|call| call.is_heavy).count() as f64 / all.count() as f64
}

/// Until the first moment from which every span has the right share. Infinite if the last has not.
fn settling_seconds(calls: &[Call], back: Instant, end: Instant) -> f64 {
    let starts = (0..).map(|tenths| Duration::from_millis(100 * tenths));
    let starts = Vec::from_iter(starts.take_while(|&after| back + after + SHARE_OVER <= end));
    let holds = |after: &&Duration| HELD_SHARE.contains(&share(calls, back + **after));
    let first = starts.iter().rev().take_while(holds).last();
    first.map_or(f64::INFINITY, Duration::as_secs_f64)
}

#[test]
fn waits_and_shares_are_read_from_the_calls() {
    let began = Instant::now();
    let at = |ms: u64| began + Duration::from_millis(ms);
    // A call every 10 ms, each after a wait of 700. Four in five are heavy from the third second on.
    let calls = Vec::from_iter((100..1000).map(|index: u64| Call {
        is_heavy: index >= 300 && !index.is_multiple_of(5),
        asked: at(10 * index - 700),
        allowed: at(10 * index),
        done: at(10 * index),
    }));
    assert_eq!(longest_wait(&calls, at(9900), at(9990)).as_millis(), 90);
    assert_eq!(share(&calls, at(4000)), 0.8);
    // A span that starts a tenth of a second early has 76%.
    assert!((settling_seconds(&calls, at(1000), at(10_000)) - 1.9).abs() < 0.01);
    assert!(settling_seconds(&calls, at(1000), at(4000)).is_infinite());
}
