//! NameNodes' reports, the weights that they hear back, and what is shown of them.

use ibis_protocol::{
    Mode,
    broker::ClusterStatus,
    metadata::{CALL_METRICS_PATH, CALL_REPORTS_PATH, CallAnswer, CallBlame},
};
use serde_json::{Value, json};

use crate::{Running, start};

const JOB: &str = "application_1_0001";

/// Bob has waited 2 s, while Ann's job had three quarters of the service.
fn report(node: &str, terms_tag: u64) -> Value {
    let caller = |tenant: &str, user: &str, served_us: u64, waited_us: u64| {
        let used =
            json!({"calls": 9, "refused": 1, "served_us": served_us, "waited_us": waited_us});
        let name = json!({"tenant": tenant, "user": user, "unconfirmed": tenant == JOB});
        json!({"name": name, "weight": 1.0, "waiting": 0, "total": used, "recent": used})
    };
    json!({
        "node": node, "port": 8020, "age_ms": 1000, "terms_tag": terms_tag, "state": "sharing",
        "handlers": 10, "depth": 3, "waiting": 0, "interval_ms": 1000,
        "callers": [caller(JOB, "ann", 750_000, 0), caller("user:bob", "b\"\nob", 250_000, 2_000_000)],
    })
}

fn ask(broker: &Running, terms_tag: u64) -> CallAnswer {
    let (status, text) = broker.send("POST", CALL_REPORTS_PATH, report("nn", terms_tag));
    assert_eq!(status, 200, "{text}");
    serde_json::from_str(&text).unwrap()
}

fn start_with_job(settings: &[(&str, &str)]) -> Running {
    let broker = start(settings);
    let job = json!({"id": JOB, "user": "ann", "queue": "root.a", "tags": ["ibis.weight=4"]});
    broker.put(json!({"applications": [job], "queues": [{"path": "root.a", "share": 2.5}]}));
    broker
}

#[test]
fn weights_are_sent_when_they_change_and_the_mode_always() {
    let broker = start_with_job(&[
        ("ibis.tenant.user:bob.weight", "3"),
        ("ibis.mode", "observe"),
    ]);
    let first = ask(&broker, 0);
    let expected = json!({
        "jobs": [{"id": JOB, "user": "ann", "queue": "root.a", "weight": 4}],
        "users": {"bob": 3}, "default_weight": 1, "queues": [{"path": "root.a", "share": 2.5}],
    });
    assert_eq!(first.terms, serde_json::from_value(expected).unwrap());
    let again = ask(&broker, first.terms_tag);
    assert_eq!((again.mode, again.terms), (Mode::Observe, None));

    let order = json!({"tenant": "user:bob", "policy": {"weight": 7}});
    assert_eq!(broker.send("POST", "/v1/overrides", order).0, 200);
    let terms = ask(&broker, first.terms_tag).terms.unwrap();
    assert_eq!(f64::from(terms.users["bob"]), 7.0);
}

#[test]
fn a_report_shows_in_status_blame_and_metrics() {
    let broker = start_with_job(&[]);
    ask(&broker, 0);
    let status: ClusterStatus = broker.get("/v1/cluster");
    assert!(status.namenodes[0].answering);
    assert!(!status.namenodes[0].report.callers[0].name.unconfirmed);

    let blame: CallBlame = broker.get("/v1/metadata/blame?job=user:bob");
    let [wait] = &blame.waits[..] else {
        panic!("{blame:?}")
    };
    assert_eq!((wait.behind.tenant.as_str(), wait.seconds), (JOB, 1.5));
    let unconcerned: CallBlame = broker.get("/v1/metadata/blame?job=user:eve");
    assert_eq!(unconcerned.waits, []);

    let (_, metrics) = broker.send("GET", CALL_METRICS_PATH, "");
    let labels = r#"{namenode="nn:8020",tenant="user:bob",user="b\"\nob"}"#;
    let line = format!("ibis_namenode_waited_seconds_total{labels} 2\n");
    assert!(metrics.contains(&line), "{metrics}");
}

#[test]
fn a_replaced_queue_s_last_reports_do_not_count() {
    let broker = start(&[]);
    for (age_ms, depth) in [(90_000, 1), (200, 2), (91_000, 3)] {
        let mut report = report("nn", 0);
        (report["age_ms"], report["depth"]) = (json!(age_ms), json!(depth));
        broker.send("POST", CALL_REPORTS_PATH, report);
    }
    let status: ClusterStatus = broker.get("/v1/cluster");
    assert_eq!(status.namenodes[0].report.depth, 2);
}

#[test]
fn reports_and_queues_are_bounded() {
    let broker = start(&[]);
    let send = |report: Value| broker.send("POST", CALL_REPORTS_PATH, report).0;
    let mut crowded = report("nn", 0);
    crowded["callers"] = json!(vec![crowded["callers"][0].clone(); 501]);
    assert_eq!((send(crowded), send(json!({"node": 1}))), (413, 400));
    let statuses = Vec::from_iter((0..257).map(|it| send(report(&it.to_string(), 0))));
    assert_eq!(statuses[255..], [200, 429]);
}
