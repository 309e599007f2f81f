//! A log's favours must not starve the rest of its own tenant, or anybody else.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use ibis_scheduler::{
    Action, Call, Direction, Disk, PageCache, StreamId, Terms, Tuning, UNLIMITED,
};

const MIB: u64 = 1 << 20;

#[derive(Clone)]
struct Cold;

impl PageCache for Cold {
    fn is_cached(&self, _: Range<u64>) -> bool {
        false
    }
}

/// How far each of one tenant's streams gets in 100 s, if all are as fast as they may be and the
/// disk does 50 MiB/s. The first is a log.
fn progress(directions: &[Direction], limit_bytes_per_s: Option<u64>) -> Vec<u64> {
    let mut tuning = Tuning::default();
    tuning.step_aside = false;
    let (mut now, mut terms) = (Duration::ZERO, Terms::default());
    let mut disk = Disk::new(now, tuning);
    let (store, rival) = (disk.add_tenant(1), disk.add_tenant(1));
    terms.limit_bytes_per_s = limit_bytes_per_s;
    disk.set_terms(now, store, terms);
    disk.open(now, rival, Direction::Read, 0..u64::MAX, Cold);
    let open = |&direction| disk.open(now, store, direction, 0..u64::MAX, Cold);
    let streams = Vec::from_iter(directions.iter().map(open));
    disk.mark_log(now, streams[0]);
    let mut positions = BTreeMap::<StreamId, u64>::new();
    let (mut at_device, mut free_at) = (BTreeMap::new(), now);
    while now < Duration::from_secs(100) {
        while let Some(action) = disk.poll(now) {
            match action {
                Action::Grant(stream, until) if until != UNLIMITED => {
                    positions.insert(stream, until);
                    disk.on_progress(now, stream, until..until + 1);
                }
                Action::Transfer(transfer, _) => {
                    free_at = free_at.max(now) + Duration::from_nanos(transfer.bytes() * 19);
                    at_device.insert(free_at, transfer);
                }
                _ => {}
            }
        }
        now += Duration::from_millis(5);
        if let Some(done) = at_device.first_entry().filter(|it| *it.key() <= now) {
            let bytes = done.get().bytes();
            disk.on_done(now, done.remove(), bytes);
        }
    }
    streams.iter().map(|stream| positions[stream]).collect()
}

#[test]
fn a_fast_log_leaves_its_tenant_s_other_streams_their_part() {
    for limit in [None, Some(5 * MIB)] {
        for other in [Direction::Read, Direction::Write] {
            let moved = progress(&[Direction::Write, other], limit);
            assert!(moved[1] > moved[0] / 10, "{other:?}, {limit:?}: {moved:?}");
        }
    }
}

#[test]
fn a_crowd_of_syncs_gets_only_its_burst_ahead_of_the_line() {
    let now = Duration::ZERO;
    let mut disk = Disk::new(now, Tuning::default());
    let (store, rival) = (disk.add_tenant(1), disk.add_tenant(1));
    for _ in 0..250 {
        let log = disk.open(now, store, Direction::Write, 0..0, Cold);
        disk.mark_log(now, log);
        disk.request_call(now, log, Call::Sync);
    }
    disk.open(now, rival, Direction::Read, 0..u64::MAX, Cold);
    let mut syncs = 0;
    loop {
        match disk.poll(now).expect("the rival's turn") {
            Action::Lease(log) => {
                syncs += 1;
                disk.end_call(now, log, 4096);
            }
            Action::Transfer(..) => break,
            _ => {}
        }
    }
    assert!((1..30).contains(&syncs), "{syncs}");
}

#[test]
fn only_a_tenant_that_gives_way_pauses_for_a_sync() {
    for gives_way in [false, true] {
        let (now, mut terms) = (Duration::ZERO, Terms::default());
        let mut disk = Disk::new(now, Tuning::default());
        let (store, rival) = (disk.add_tenant(1), disk.add_tenant(1));
        terms.gives_way = gives_way;
        disk.set_terms(now, rival, terms);
        let log = disk.open(now, store, Direction::Write, 0..0, Cold);
        let actions = |disk: &mut Disk<_>| Vec::from_iter(std::iter::from_fn(|| disk.poll(now)));
        let has_window = |it: Vec<_>| it.iter().any(|it| matches!(it, Action::Transfer(..)));
        disk.request_call(now, log, Call::Sync);
        actions(&mut disk);
        disk.open(now, rival, Direction::Read, 0..u64::MAX, Cold);
        assert_eq!(has_window(actions(&mut disk)), !gives_way);
        disk.end_call(now, log, 0);
        assert!(has_window(actions(&mut disk)));
    }
}

#[test]
fn slow_syncs_do_not_make_the_disk_look_slow() {
    let mut disk = Disk::new(Duration::ZERO, Tuning::default());
    let (store, speed) = (disk.add_tenant(1), disk.bytes_per_s());
    let log = disk.open(Duration::ZERO, store, Direction::Write, 0..0, Cold);
    for tick in 0..40 {
        let (start, end) = (Disk::<Cold>::TICK * tick, Disk::<Cold>::TICK * (tick + 1));
        disk.request_call(start, log, Call::Sync);
        while disk.poll(start).is_some() {}
        disk.end_call(end, log, 0);
        disk.on_traffic(MIB);
        disk.on_tick(end);
    }
    assert_eq!(disk.bytes_per_s(), speed);
}
