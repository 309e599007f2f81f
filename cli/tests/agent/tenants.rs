//! Standing policies, HDFS's upkeep, hook reports, and traffic that no stream accounts for.

use std::{fs::File, io::Read as _, os::fd::OwnedFd};

use ibis_protocol::{
    Direction::{Read, Write},
    socket::{self, HookReport, MAX_PACKET_BYTES, Reply, Request},
    status::TenantStatus,
};
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketAddrUnix, SocketType};

use crate::rig::{MIB, Rig, eventually};

fn tenant(rig: &Rig, name: &str) -> Option<TenantStatus> {
    let mut tenants = rig.status().disks.into_iter().flat_map(|disk| disk.tenants);
    tenants.find(|it| it.tenant.as_str() == name)
}

#[test]
fn a_standing_policy_needs_no_broker_and_an_invented_name_gets_none() {
    let mut rig = Rig::without_agent();
    rig.configure(&[
        ("ibis.tenant.client:hbase.weight", "16"),
        ("ibis.tenant.client:hbase.latency", "30ms"),
        ("ibis.tenant.user:ann.lee.limit", "5 MiB/s"),
    ]);
    rig.start_agent();
    let names = ["client:hbase", "user:ann.lee", "client:invented"];
    let _open = names.map(|name| rig.open(name, Write, rig.create(name)));
    eventually("all are there", || rig.metric("ibis_streams", &[]) == 3);
    let hbase = tenant(&rig, names[0]).unwrap();
    assert_eq!(
        (hbase.disk_weight, hbase.latency_seconds),
        (16.0, Some(0.03))
    );
    let ann = tenant(&rig, names[1]).unwrap();
    assert_eq!(ann.limit_bytes_per_second, Some(5 * MIB));
    assert_eq!(tenant(&rig, "other").unwrap().streams, 1);

    rig.configure(&[("ibis.tenant.client:hbase.weight", "4")]);
    eventually("the edit is followed", || {
        tenant(&rig, names[0]).is_some_and(|it| (it.disk_weight, it.latency_seconds) == (4.0, None))
    });
}

#[test]
fn an_exempt_tenant_is_counted_but_takes_no_turns() {
    let mut rig = Rig::without_agent();
    rig.configure(&[("ibis.agent.exempt", "user:hbase, client:logs")]);
    rig.start_agent();
    let files = ["exempt", "plain"].map(|name| rig.cold_file(name, 8 * MIB));
    rig.beside_a_rival(|| {
        // In this order, since a free grant lets the client's next stream start unasked.
        for (name, file) in ["user:ann", "client:logs"].into_iter().zip(files) {
            rig.open(name, Read, file).finish(8 * MIB);
            let served = || rig.metric("ibis_served_bytes_total", &[name]);
            eventually("it is counted", || served() == 8 * MIB);
        }
    });
    let scheduled = |name| rig.metric("ibis_device_bytes_total", &[name]);
    assert_eq!(
        (scheduled("client:logs"), scheduled("user:ann")),
        (0, 8 * MIB)
    );
}

#[test]
fn upkeep_weighs_less_than_the_lightest_job_by_the_live_profile() {
    let mut rig = Rig::without_agent();
    let configure = |rig: &Rig, profile| {
        let rival = ("ibis.tenant.rival.weight", "0.5");
        rig.configure(&[rival, ("ibis.background.profile", profile)]);
    };
    configure(&rig, "balanced");
    rig.start_agent();
    let names = ["background:recovery", "background:novel"];
    let _open = names.map(|name| rig.open(name, Write, rig.create(name)));
    let weights = || names.map(|name| tenant(&rig, name).map_or(0.0, |it| it.disk_weight));
    rig.beside_a_rival(|| {
        eventually("balanced", || weights() == [0.5 / 8.0, 0.5 / 128.0]);
        configure(&rig, "Favor recovery");
        eventually("recovery first", || weights() == [0.5 / 2.0, 0.5 / 128.0]);
    });
}

fn report(daemon: &OwnedFd, group: &str, problem: Option<&str>) {
    let mut buffer = [0; MAX_PACKET_BYTES];
    let request = Request::Hooks(HookReport::new("datanode", group, problem));
    let packet = socket::encode(&request, &mut buffer).unwrap();
    net::send(daemon, packet, SendFlags::empty()).unwrap();
    let (length, _) = net::recv(daemon, &mut buffer, RecvFlags::empty()).unwrap();
    assert_eq!(socket::decode(&buffer[..length]), Ok(Reply::Noted));
}

#[test]
fn hooks_show_for_as_long_as_their_daemon_is_there() {
    let rig = Rig::new();
    let daemon = net::socket(AddressFamily::UNIX, SocketType::SEQPACKET, None).unwrap();
    net::connect(&daemon, &SocketAddrUnix::new(rig.socket()).unwrap()).unwrap();
    report(&daemon, "blocks", Some("starting"));
    report(&daemon, "blocks", None);
    report(&daemon, "scanner", Some("no scanBlock"));
    let on = |group| rig.metric("ibis_hooks_on", &[group]);
    assert_eq!((on("blocks"), on("scanner")), (1, 0));
    let problems = Vec::from_iter(rig.status().hooks.into_iter().map(|hook| hook.problem));
    assert_eq!(problems, [None, Some("no scanBlock".to_owned())]);
    drop(daemon);
    eventually("they are gone", || rig.status().hooks.is_empty());
}

/// Other tests share the disk, so only the lower bound can be checked here.
#[test]
fn a_stranger_s_reads_are_unseen_even_beside_cached_ones() {
    let rig = Rig::new();
    if rig.status().disks[0].name.starts_with("fs-") {
        return eprintln!("skipped: the kernel keeps no counters for /var/tmp");
    }
    eventually("there are counters", || {
        rig.status().disks[0].coverage.is_some()
    });
    let mut cold = rig.cold_file("cold", 32 * MIB);
    std::fs::write(rig.path("warm"), vec![7; 32 << 20]).unwrap();
    let warm = File::open(rig.path("warm")).unwrap();
    rig.open("a", Read, warm).finish(32 * MIB);
    cold.read_to_end(&mut Vec::new()).unwrap();
    let read = |name| rig.metric(name, &["direction=\"read\""]);
    eventually("they show", || {
        read("ibis_disk_unseen_bytes_total") >= 32 * MIB
    });
    assert!(read("ibis_disk_unseen_bytes_total") <= read("ibis_disk_traffic_bytes_total"));
}
