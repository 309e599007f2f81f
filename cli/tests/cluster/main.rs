//! Real agents and a real broker, with `ibis run` for jobs, and the admin's commands.

mod compare;
mod disks;
mod heat;
mod nodes;
#[allow(dead_code)]
#[path = "../agent/rig.rs"]
mod rig;

use std::{process::Child, time::Instant};

use ibis_protocol::{
    Direction::Write,
    Mode, ModeSource,
    broker::{APPLICATIONS_PATH, ClusterStatus},
    status::TenantStatus,
};
use nodes::{build_preload, cluster, node};
use rig::{MIB, Rig, eventually};
use rustix::process::Signal;
use serde_json::json;

impl Rig {
    fn cluster(&self) -> Option<ClusterStatus> {
        serde_json::from_slice(&self.command("status --cluster --json").stdout).ok()
    }

    fn tenant(&self, name: &str) -> Option<TenantStatus> {
        let mut tenants = self.status().disks.into_iter().flat_map(|it| it.tenants);
        tenants.find(|it| it.tenant.as_str() == name)
    }

    fn restart(&mut self, start: fn(&mut Self)) {
        self.daemon().kill().unwrap();
        self.daemon().wait().unwrap();
        start(self);
    }

    /// Writes under `ibis run` until it is dropped, and at most 1 GiB.
    fn writer(&self, job: &str, limit: &str) -> Writer {
        let mut run = self.ibis("run");
        run.args([
            "--job",
            job,
            "--limit",
            limit,
            "--",
            "dd",
            "if=/dev/zero",
            "bs=64k",
            "count=16k",
        ]);
        Writer(
            run.arg(format!("of={}", self.path(job).display()))
                .spawn()
                .unwrap(),
        )
    }
}

struct Writer(Child);

impl Drop for Writer {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

#[test]
fn a_run_s_limit_spans_nodes_follows_ibis_set_and_moves_with_the_load() {
    let (mut master, nodes) = cluster(["a", "b"], "threshold");
    let began = Instant::now();
    let [first, second] = nodes.each_ref().map(|node| node.writer("backup", "4m"));
    let part = |node: &Rig| {
        node.tenant("backup")
            .and_then(|it| it.limit_bytes_per_second)
    };
    let near = |node, mib: f64| {
        part(node).is_some_and(|it| (0.7..1.2).contains(&(it as f64 / MIB as f64 / mib)))
    };
    let written = || {
        nodes
            .iter()
            .map(|it| it.tenant("backup").map_or(0, |it| it.written_bytes))
            .sum::<u64>()
    };
    eventually("each has half", || nodes.iter().all(|node| near(node, 2.0)));
    eventually("they write on", || written() > 20 * MIB);
    assert!((written() / MIB) as f64 <= 4.0 * (began.elapsed().as_secs_f64() + 1.5));

    master.expect(
        "set backup --limit 1m --weight 3",
        0,
        "backup: weight 3, limit 1.0 MiB/s",
    );
    master.restart(Rig::start_broker);
    eventually("the override is back", || {
        master
            .cluster()
            .is_some_and(|it| it.tenants.first().is_some_and(|it| it.received.nodes == 2))
    });
    master.expect(
        "status --cluster",
        0,
        "limit 4.0 MiB/s  weight 3, limit 1.0 MiB/s",
    );
    eventually("it is divided", || nodes.iter().all(|node| near(node, 0.5)));
    drop(first);
    eventually("the other has it all", || near(&nodes[1], 1.0));
    drop(second);
    eventually("every byte is counted once", || {
        master.cluster().unwrap().tenants[0].received.bytes == written()
    });
    master.expect("set backup --reset", 0, "backup: weight 1");
    master.expect("set nonesuch --weight 2", 2, "no job named \"nonesuch\"");
    master.expect("set backup --limit fast", 2, "such as 300m");
}

#[test]
fn a_job_on_two_nodes_weighs_half_as_much_on_each() {
    let (_master, [a, b]) = cluster(["a", "b"], "layout");
    let mut passes = [&a, &b].map(|node| node.open("wide", Write, node.create("out")));
    a.beside_a_rival(|| {
        eventually("its weight is tilted", || {
            passes.iter_mut().for_each(|pass| _ = pass.go(MIB / 4));
            let weight = |name| a.tenant(name).map_or(0.0, |it| it.disk_weight);
            (weight("rival") / weight("wide") - 2.0).abs() < 0.01
        });
    });
}

#[test]
fn modes_go_out_by_stages_persist_and_yield_to_a_local_override() {
    let (mut master, [mut a, mut b]) = cluster(["a", "b"], "threshold");
    master.expect("mode observe", 0, "2 nodes switched to observe");
    master.expect("mode enforce --nodes b", 0, "1 node switched");
    assert_eq!(
        (a.status().mode, b.status().mode),
        (Mode::Observe, Mode::Enforce)
    );
    master.expect("status --cluster", 0, "only the 1 of 2 nodes");

    master.daemon().kill().unwrap();
    master.expect("mode off", 2, "--local");
    eventually("it is kept", || {
        a.socket().with_extension("sock.mode-order").exists()
    });
    a.restart(Rig::start_agent);
    assert_eq!(a.status().mode, Mode::Observe);
    a.expect("mode off --local", 0, "1 node switched to off");
    master.restart(Rig::start_broker);
    assert_eq!(node("new", &master.broker).status().mode, Mode::Observe);
    eventually("all are back", || {
        master.cluster().unwrap().nodes.len() == 3
    });

    b.signal(Signal::STOP);
    let result = master.command("mode enforce --json");
    let lists: serde_json::Value = serde_json::from_slice(&result.stdout).unwrap();
    assert_eq!(result.status.code(), Some(1));
    assert_eq!(
        (&lists["overridden"], &lists["silent"]),
        (&json!(["a"]), &json!(["b", "new"]))
    );
    a.expect("mode --local --reset", 0, "1 node reset");
    let status = a.status();
    assert_eq!(
        (status.mode, status.mode_source),
        (Mode::Enforce, Some(ModeSource::Broker))
    );
}

#[test]
fn agents_follow_a_failover_and_keep_policies_and_their_mode_through_it() {
    build_preload();
    let mut masters = [(); 2].map(|()| Rig::without_agent());
    let brokers = masters.each_ref().map(|it| it.broker.clone());
    // A broker takes the first address that is its host's, so each has its own first.
    for (master, order) in masters.iter_mut().zip([[0, 1], [1, 0]]) {
        master.configure(&[(
            "ibis.broker.address",
            &order.map(|it| brokers[it].as_str()).join(","),
        )]);
        master.start_broker();
    }
    let http = reqwest::blocking::Client::builder()
        .no_proxy()
        .build()
        .unwrap();
    let job = "application_17_0001";
    let lead = |index: usize, weight: u32| {
        let report =
            json!({"applications": [{"id": job, "tags": [format!("ibis.weight={weight}")]}]});
        let put = http.put(format!("http://{}{APPLICATIONS_PATH}", brokers[index]));
        put.json(&report).send().is_ok()
    };
    eventually("the second leads", || lead(1, 8));
    let agent = node("a", &brokers.join(","));
    let _open = agent.open(job, Write, agent.create("out"));
    let weight = || agent.tenant(job).map(|it| f64::from(it.weight));
    eventually("the weight arrives", || lead(1, 8) && weight() == Some(8.0));
    agent.expect("mode observe", 0, "1 node switched");

    masters[1].daemon().kill().unwrap();
    eventually("the broker is missed", || !agent.status().broker_connected);
    assert_eq!(weight(), Some(8.0));
    eventually("the first is followed", || {
        lead(0, 4) && weight() == Some(4.0)
    });
    assert_eq!(agent.status().mode, Mode::Observe);
    agent.expect("mode enforce", 0, "1 node switched");
}
