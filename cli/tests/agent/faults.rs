//! I/O goes on whatever happens to the agent, and each trouble is told once.

use std::{fs, os::fd::AsRawFd};

use ibis_protocol::{
    Direction::{Read, Write},
    Kind,
};
use rustix::process::Signal;

use crate::rig::{MIB, Rig, eventually};

#[track_caller]
fn assert_one_notice(rig: &Rig, about: &str) {
    let notices = rig.notices();
    assert!(
        notices.len() == 1 && notices[0].contains(about),
        "{notices:?}"
    );
}

#[test]
fn without_an_agent_streams_go_on_and_the_next_agent_hears_of_it() {
    let mut rig = Rig::without_agent();
    for name in ["1", "2", "3"] {
        rig.open("a", Write, rig.create(name)).finish(MIB);
    }
    assert_one_notice(&rig, "agent.sock is unreachable");
    assert_eq!(rig.client.fail_opens(), 3);

    rig.start_agent();
    rig.open("a", Write, rig.create("4")).finish(MIB);
    eventually("it is told", || {
        rig.metric("ibis_fail_open_total", &[]) == 3
    });
}

#[test]
fn an_open_stream_survives_a_killed_agent_and_finds_the_next() {
    let mut rig = Rig::new();
    let mut pass = rig.open("a", Read, rig.cold_file("in", 32 * MIB));
    pass.go(4 * MIB);
    rig.signal(Signal::KILL);
    rig.daemon().wait().unwrap();
    pass.go(12 * MIB);
    assert_one_notice(&rig, "I/O goes on unscheduled");

    rig.start_agent();
    pass.finish(16 * MIB);
    let served = || rig.metric("ibis_served_bytes_total", &[]);
    eventually("the rest is counted", || {
        (8 * MIB..=16 * MIB).contains(&served())
    });
}

#[test]
fn a_frozen_agent_holds_up_nobody_and_catches_up_when_it_thaws() {
    let mut rig = Rig::new();
    rig.signal(Signal::STOP);
    // Were each stream to wait for the agent by itself, these would take minutes.
    for number in 0..100 {
        rig.open("a", Write, rig.create(&number.to_string()))
            .finish(1000);
    }
    assert_one_notice(&rig, "it does not answer");

    rig.signal(Signal::CONT);
    eventually("all is counted", || {
        rig.metric("ibis_served_bytes_total", &[]) == 100_000
    });
    let mut pass = rig.open("a", Write, rig.create("later"));
    rig.beside_a_rival(|| {
        eventually("it is heeded again", || pass.go(MIB).stream.is_paced());
    });
}

#[test]
fn files_that_are_not_ours_to_schedule_go_on() {
    let rig = Rig::new();
    for _ in 0..3 {
        let in_memory = rustix::fs::memfd_create("test", rustix::fs::MemfdFlags::CLOEXEC).unwrap();
        rig.open("a", Write, in_memory.into()).finish(MIB);
    }
    assert_one_notice(&rig, "ibis.agent.dirs");
    assert_eq!(rig.metric("ibis_refused_streams_total", &[]), 3);

    let (pipe, _) = std::io::pipe().unwrap();
    let stream = rig.client.open(
        pipe.as_raw_fd(),
        "job".to_owned().into(),
        Kind::Other,
        Read,
        0..1,
    );
    assert!(stream.is_none());
}

#[test]
fn a_second_agent_steps_back_and_the_first_leaves_cleanly() {
    let mut rig = Rig::new();
    let second = rig.ibis("agent").output().unwrap();
    assert_eq!(second.status.code(), Some(3));
    assert!(rig.socket().exists());

    rig.signal(Signal::TERM);
    assert!(rig.daemon().wait().unwrap().success());
    assert!(!rig.socket().exists());
    let status = rig.ibis("status").output().unwrap();
    assert_eq!(status.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&status.stderr).contains(&rig.http));
}

#[test]
fn the_agent_ends_with_its_parent() {
    let mut rig = Rig::new();
    drop(rig.daemon().stdin.take());
    eventually("it ends", || rig.daemon().try_wait().unwrap().is_some());
}

#[test]
fn a_bad_setting_or_a_file_in_the_way_stops_the_agent_with_the_reason() {
    let rig = Rig::without_agent();
    let complaint = || String::from_utf8(rig.ibis("agent").output().unwrap().stderr).unwrap();
    fs::write(rig.socket(), "precious").unwrap();
    assert!(complaint().contains("is in the way"));
    assert_eq!(fs::read_to_string(rig.socket()).unwrap(), "precious");

    rig.configure(&[("ibis.scheduler.depth", "deep")]);
    let complaint = complaint();
    for part in ["ibis-site.xml", "ibis.scheduler.depth", "deep"] {
        assert!(complaint.contains(part), "{complaint}");
    }
}

#[test]
fn a_filesystem_on_which_windows_cannot_work_is_only_counted() {
    let mut rig = Rig::without_agent();
    let memory = tempfile::tempdir_in("/dev/shm").unwrap();
    let dirs = ("ibis.agent.dirs", memory.path().to_str().unwrap());
    rig.configure(&[dirs, ("ibis.tenant.a.limit", "64k")]);
    rig.start_agent();
    assert!(rig.log().contains("its files are in memory"));
    // Under its limit, this would take two minutes.
    let mut pass = rig.open("a", Write, tempfile::tempfile_in(&memory).unwrap());
    assert!(!pass.go(MIB).stream.is_paced());
    pass.finish(7 * MIB);
    eventually("it is counted", || {
        rig.metric("ibis_served_bytes_total", &[]) == 8 * MIB
    });
}
