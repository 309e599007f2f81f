//! Agents' reports, and what is made of them.

use std::{
    collections::BTreeSet,
    thread,
    time::{Duration, Instant},
};

use ibis_protocol::broker::{
    CLUSTER_PATH, ClusterStatus, NodeAnswer, OVERRIDES_PATH, REPORTS_PATH,
};
use serde_json::{Value, json};

use crate::{MIB, Running, start};

/// Each tenant has had 10 MiB for each report so far, and waits for more.
pub fn report(node: &str, sequence: u64, tenants: &[&str]) -> Value {
    let service = |tenant| {
        json!({
            "tenant": tenant, "stay": 0, "bytes": sequence * 10 * MIB, "bytes_per_second": 10 * MIB,
            "cost_per_second": 10 * MIB, "disks": 1, "contended_disks": 1, "waiting": true,
        })
    };
    json!({
        "agent": {
            "name": node, "socket": "/s", "version": "1", "mode": "enforce", "mode_source": "site", "order_ms": 0,
        },
        "run": node.bytes().map(u64::from).sum::<u64>(), "sequence": sequence, "age_ms": 0,
        "capacity_bytes_per_second": 100 * MIB, "tenants": Vec::from_iter(tenants.iter().map(service)),
    })
}

impl Running {
    pub fn report(&self, report: Value) -> NodeAnswer {
        let (status, answer) = self.send("POST", REPORTS_PATH, report);
        assert_eq!(status, 200, "{answer}");
        serde_json::from_str(&answer).unwrap()
    }

    /// The status once it `holds`, while `reports` gives what to send in each round.
    fn status_when(
        &self,
        reports: impl Fn(u64) -> Vec<Value>,
        holds: impl Fn(&ClusterStatus) -> bool,
    ) -> ClusterStatus {
        for round in 1..300 {
            reports(round)
                .into_iter()
                .for_each(|it| drop(self.report(it)));
            let status = self.get(CLUSTER_PATH);
            if holds(&status) {
                return status;
            }
            thread::sleep(Duration::from_millis(100));
        }
        panic!("{:#?}", self.get::<ClusterStatus>(CLUSTER_PATH));
    }
}

#[test]
fn a_node_hears_of_the_others_service_and_nothing_counts_twice() {
    let broker = start(&[]);
    for sequence in [1, 3, 3, 2] {
        broker.report(report("a", sequence, &["x", "y"]));
    }
    let elsewhere = broker.report(report("b", 1, &["x"])).tenants[0].elsewhere;
    assert_eq!(
        (elsewhere.cost_per_second, elsewhere.disks, elsewhere.nodes),
        (10 * MIB, 1, 1)
    );

    let mut restarted = report("a", 1, &["x"]);
    restarted["run"] = 7.into();
    broker.report(restarted);
    for bad in [
        "",
        "{}",
        &report("a", 9, &["x"])
            .to_string()
            .replace("\"disks\":1", "\"disks\":-1"),
    ] {
        assert_eq!(broker.send("POST", REPORTS_PATH, bad).0, 400);
    }
    assert_eq!(
        broker
            .send("POST", REPORTS_PATH, report("a", 9, &["x"; 20_001]))
            .0,
        413
    );
    let status: ClusterStatus = broker.get(CLUSTER_PATH);
    assert_eq!(
        (status.tenants[0].received.bytes, status.nodes.len()),
        (50 * MIB, 2)
    );
}

#[test]
fn a_large_cluster_s_agents_get_only_their_own_jobs_and_only_when_they_change() {
    let broker = start(&[]);
    let mut next = report("a", 1, &["application_1_0007"]);
    assert_eq!(broker.report(next.clone()).jobs, None);
    let mut jobs_after = |count, weight: u32| {
        let job = |id| json!({"id": format!("application_1_{id}"), "tags": [format!("ibis.weight={weight}")]});
        broker.put(json!({"applications": Vec::from_iter((0..count).map(job))}));
        let answer = broker.report(next.clone());
        next["jobs_tag"] = answer.jobs_tag.into();
        answer.jobs.map(|jobs| jobs.len())
    };
    let steps = [(20, 1), (20, 1), (600, 1), (700, 1), (700, 2), (3, 2)];
    assert_eq!(
        steps.map(|(count, weight)| jobs_after(count, weight)),
        [Some(20), None, Some(1), None, Some(1), Some(3)]
    );
}

#[test]
fn brokers_that_start_together_never_take_each_other_s_jobs_for_their_own() {
    let brokers = [(); 24].map(|()| thread::spawn(|| start(&[])));
    let tags = brokers.map(|starting| {
        let broker = starting.join().unwrap();
        broker.put(json!({"applications": [{"id": "application_1_1"}]}));
        broker.report(report("a", 1, &[])).jobs_tag
    });
    assert_eq!(BTreeSet::from(tags).len(), tags.len());
}

#[test]
fn an_answer_is_held_back_until_there_is_news() {
    let broker = start(&[("ibis.broker.sync", "threshold")]);
    broker.report(report("a", 1, &["x"]));
    let waiting = |sequence: u64, wait_ms: u64| {
        let mut report = report("a", sequence, &["x"]);
        (report["heard"], report["wait_ms"]) = ((sequence - 1).into(), wait_ms.into());
        broker.report(report)
    };
    let began = Instant::now();
    waiting(2, 700);
    assert!(began.elapsed() >= Duration::from_millis(700));
    let answer = thread::scope(|scope| {
        let answer = scope.spawn(|| waiting(3, 20_000));
        broker.status_when(|_| Vec::new(), |status| status.reports == 3);
        broker.send(
            "POST",
            OVERRIDES_PATH,
            json!({"tenant": "x", "policy": {"weight": 9}}),
        );
        answer.join().unwrap()
    });
    assert_eq!(answer.tenants[0].overrides.weight, "9".parse().ok());
    assert!(began.elapsed() < Duration::from_secs(20));
}

#[test]
fn ten_jobs_of_one_queue_weigh_as_much_as_one_of_its_equal() {
    let broker = start(&[]);
    let ids = Vec::from_iter((0..11).map(|id| format!("application_1_{id:04}")));
    let job = |id: &String| json!({"id": id, "queue": if *id == ids[0] { "root.one" } else { "root.ten" }});
    broker.put(json!({
        "applications": Vec::from_iter(ids.iter().map(job)), "nodes": ["a.example.com", "localhost", "bare"],
        "queues": [{"path": "root.one", "share": 50}, {"path": "root.ten", "share": 50}],
    }));
    let ids = Vec::from_iter(ids.iter().map(String::as_str));
    let halved = |status: &ClusterStatus| (status.queues[1].granted_share - 0.5).abs() < 1e-4;
    let status = broker.status_when(|round| vec![report("a", round, &ids)], halved);
    let ten = &status.queues[2];
    assert_eq!(
        (ten.jobs, ten.asked_share, ten.received_bytes_per_second),
        (10, 0.5, 100 * MIB)
    );
    assert_eq!(status.nodes_without_agent, ["bare"]);
    assert!(
        status.warnings[0].contains("only the 1 of 2 nodes"),
        "{status:?}"
    );
    let told = broker.report(report("a", 999, &ids)).tenants;
    assert!((told[0].queue_factor.unwrap() / told[1].queue_factor.unwrap() - 10.0).abs() < 1e-3);
}

#[test]
fn a_job_is_told_when_its_floor_is_scaled() {
    let broker = start(&[]);
    let id = "application_1_0001";
    broker.put(json!({"applications": [{"id": id, "tags": ["ibis.bandwidth=1g"]}]}));
    let pressing = |node, round| {
        let mut report = report(node, round, &[id]);
        report["tenants"][0]["floor"] = json!({"whole_bytes_per_second": 1 << 30, "used_bytes_per_second": MIB, "pressing": true});
        report
    };
    let scaled = |status: &ClusterStatus| {
        status.jobs[0]
            .bandwidth_bytes_per_second
            .unwrap()
            .abs_diff(180 * MIB)
            < 9
    };
    let status = broker.status_when(
        |round| vec![pressing("a", round), pressing("b", round)],
        scaled,
    );
    assert_eq!(
        status.jobs[0].asked.bandwidth_bytes_per_second,
        Some(1 << 30)
    );
    assert!(status.jobs[0].warnings[0].ends_with("scaled to 180.0 MiB/s"));
}
