//! The ordering policies, on real files.

use std::{fs, os::fd::AsRawFd, os::unix::fs::FileExt, sync::Mutex, thread, time::Duration};

use ibis_protocol::{
    Direction::{Read, Write},
    Kind, PolicyName,
    status::AgentStatus,
};

use crate::rig::{MIB, Rig, eventually};

const KEY: &str = "ibis.scheduler.policy";
const DEVICE: &str = "ibis_device_bytes_total";
const NAMES: [&str; 8] = ["to", "to-agg", "sjf", "mlf", "aioli", "hbrr", "sw", "twins"];
const BLOCK_BYTES: u64 = 32 << 10;
const THREADS: u64 = 4;

/// Threads take turns through the first MiB of a cold file, each block in a call of its own.
fn stride(rig: &Rig, tenant: &str, name: &str) {
    rig.cold_file(name, MIB);
    let read_blocks = |first: u64| {
        let file = fs::File::open(rig.path(name)).unwrap();
        rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::Random).unwrap();
        let tenant = tenant.to_owned().into();
        let tracker = rig
            .client
            .track_reads(file.as_raw_fd(), tenant, Kind::Other);
        let (mut tracker, mut block) = (tracker.unwrap(), [0; BLOCK_BYTES as usize]);
        for offset in (first * BLOCK_BYTES..MIB).step_by((THREADS * BLOCK_BYTES) as usize) {
            tracker.before(offset, BLOCK_BYTES);
            file.read_exact_at(&mut block, offset).unwrap();
            tracker.after(BLOCK_BYTES);
            assert!(block.iter().all(|&byte| byte == 7));
        }
    };
    thread::scope(|scope| {
        (0..THREADS).for_each(|first| _ = scope.spawn(move || read_blocks(first)))
    });
}

fn serves_every_kind_of_request(key: &str, name: &str) {
    let mut rig = Rig::without_agent();
    rig.configure(&[(key, name)]);
    rig.start_agent();
    let files = ["a", "b"].map(|file| rig.cold_file(file, 4 * MIB));
    rig.beside_a_rival(|| {
        thread::scope(|scope| {
            let rig = &rig;
            for file in files {
                scope.spawn(move || rig.open("passes", Read, file).finish(4 * MIB));
            }
            scope.spawn(|| rig.open("writer", Write, rig.create("out")).finish(4 * MIB));
            stride(rig, "calls", "shared");
        });
        eventually("each byte has come from the device once", || {
            ["\"passes\"", "\"calls\""].map(|it| rig.metric(DEVICE, &[it])) == [8 * MIB, MIB]
        });
        eventually("all is written back", || {
            let served = rig.metric("ibis_served_bytes_total", &["\"writer\""]);
            (served, rig.metric("ibis_backlog_bytes", &[])) == (4 * MIB, 0)
        });
    });
    assert_eq!(rig.notices(), [""; 0], "{name}");
    let running = if key == KEY { name } else { "sfq-d2" };
    assert_eq!(rig.status().policy.name(), running);
}

#[test]
fn every_policy_serves_windows_write_back_and_calls() {
    for name in NAMES {
        serves_every_kind_of_request(KEY, name);
    }
    serves_every_kind_of_request("ibis.scheduler.share-order", "aioli");
}

#[test]
fn calls_that_wait_together_get_their_turns_by_offset() {
    const CALL_BYTES: u64 = 8 * MIB;
    let mut rig = Rig::without_agent();
    rig.configure(&[(KEY, "sjf"), ("ibis.scheduler.depth", "1")]);
    rig.start_agent();
    rig.cold_file("shared", MIB);
    let turns = Mutex::new(Vec::new());
    // Each keeps the disk for a while, and reads nothing.
    let call = |block: u64, holds: Duration| {
        let file = fs::File::open(rig.path("shared")).unwrap();
        let tenant = "calls".to_owned().into();
        let mut tracker = (rig
            .client
            .track_reads(file.as_raw_fd(), tenant, Kind::Other))
        .unwrap();
        tracker.before((2 * block + 1) * CALL_BYTES, CALL_BYTES);
        turns.lock().unwrap().push(block);
        thread::sleep(holds);
        tracker.after(0);
    };
    // A try fails if the machine stalls. Without offsets, each gives the order of arrival.
    let comes_sorted = || {
        thread::scope(|scope| {
            for (block, holds_ms) in [(9, 150), (3, 10), (2, 10), (1, 10), (0, 10)] {
                scope.spawn(move || call(block, Duration::from_millis(holds_ms)));
                thread::sleep(Duration::from_millis(20));
            }
        });
        std::mem::take(&mut *turns.lock().unwrap()) == [9, 0, 1, 2, 3]
    };
    rig.beside_a_rival(|| eventually("the calls are sorted", comes_sorted));
}

#[test]
fn small_calls_that_wait_long_for_the_device_each_keep_their_job_in_sight() {
    let rig = Rig::new();
    let file = rig.cold_file("slow", 4 * MIB);
    rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::Random).unwrap();
    let tenant = "slow".to_owned().into();
    let mut tracker = (rig
        .client
        .track_reads(file.as_raw_fd(), tenant, Kind::Other))
    .unwrap();
    let mut reports_after = |blocks: std::ops::Range<u64>| {
        for block in blocks {
            thread::sleep(Duration::from_millis(110));
            tracker.before(block * BLOCK_BYTES, 1);
            file.read_exact_at(&mut [0], block * BLOCK_BYTES).unwrap();
            tracker.after(1);
        }
        tracker.reports()
    };
    let first = reports_after(0..3);
    assert_eq!(reports_after(3..8), first + 5);
    // Now they are cached. The looks come after one call, one, two and four.
    assert_eq!(reports_after(0..8), first + 9);
}

#[test]
fn the_policy_changes_under_open_streams_and_an_unknown_name_changes_nothing() {
    let rig = Rig::new();
    let mut passes = ["a", "b"].map(|it| rig.open("lone", Read, rig.cold_file(it, 4 * MIB)));
    assert!(!passes[0].go(MIB).stream.is_paced());

    // Only an ordering policy takes a lone tenant's streams in hand.
    rig.configure(&[(KEY, "hbrr")]);
    eventually("it orders the lone tenant", || {
        let _recent = rig.open("lone", Read, fs::File::open(rig.path("a")).unwrap());
        rig.status().disks.iter().any(|disk| disk.enforcing)
    });

    rig.configure(&[(KEY, "elevator")]);
    let list = format!("expected one of: sfq-d2, sfq-d, fifo, {}", NAMES.join(", "));
    eventually("the edit is refused", || {
        let log = rig.log();
        (log.lines()).any(|line| [KEY, "elevator", &list].iter().all(|it| line.contains(it)))
    });
    // `ibis status` refuses that file too.
    let status: AgentStatus = serde_json::from_str(&rig.get("/v1/status").unwrap()).unwrap();
    assert_eq!(status.policy, PolicyName::Hbrr);
    for pass in passes {
        pass.finish(3 * MIB);
    }
    eventually("both streams went on", || {
        rig.metric("ibis_served_bytes_total", &["\"lone\""]) == 7 * MIB
    });
}
