//! Declarations, overrides and modes.

use ibis_protocol::{
    Mode,
    broker::{CLUSTER_PATH, ClusterStatus, Job, MODE_PATH, ModeResult, OVERRIDES_PATH},
};
use serde_json::{Value, json};

use crate::{MIB, Running, agents::report, start};

const JOB: &str = "application_1_0001";
const DECLARATION: &str = "/v1/jobs/application_1_0001/declaration";
const SECRET: &str = "0123456789abcdef";

fn with_a_job(settings: &[(&str, &str)]) -> Running {
    let broker = start(settings);
    broker.put(json!({"applications": [
        {"id": JOB, "user": "ann", "queue": "root.etl", "tags": ["ibis.weight=2", "ibis.limit=9m"], "secrets": [SECRET]},
        {"id": "application_1_2", "secrets": ["another job's own secret", ""]},
    ]}));
    broker
}

fn terms(broker: &Running) -> (f64, Option<u64>) {
    let job: Job = broker.get(&format!("/v1/jobs/{JOB}"));
    (job.weight.into(), job.limit_bytes_per_second)
}

fn set(broker: &Running, request: Value) -> (u16, String) {
    broker.send("POST", OVERRIDES_PATH, request)
}

#[test]
fn a_declaration_needs_the_job_s_own_secret_and_is_clamped_with_a_warning() {
    let broker = with_a_job(&[("ibis.queue.root.etl.max-weight", "10")]);
    let declare = |path, secret, body: Value| broker.send_as(Some(secret), "PUT", path, body);
    let greedy = json!({"weight": 32, "bandwidth": "5 MiB/s", "latency": 0.5, "limit": null});
    assert_eq!(
        declare(DECLARATION, "another job's own secret", greedy.clone()).0,
        403
    );
    assert_eq!(
        declare("/v1/jobs/application_1_2/declaration", "", greedy.clone()).0,
        403
    );
    assert_eq!(
        declare(
            "/v1/jobs/application_1_3/declaration",
            SECRET,
            greedy.clone()
        )
        .0,
        404
    );
    assert_eq!(terms(&broker), (2.0, Some(9 * MIB)));

    let job: Job = serde_json::from_str(&declare(DECLARATION, SECRET, greedy).1).unwrap();
    assert_eq!(
        (job.asked.weight, f64::from(job.weight)),
        ("32".parse().ok(), 10.0)
    );
    assert_eq!(
        (job.bandwidth_bytes_per_second, job.latency_seconds),
        (Some(5 * MIB), Some(0.0005))
    );
    assert_eq!(
        job.warnings,
        ["weight 32: above ibis.queue.root.etl.max-weight, so the weight is 10"]
    );

    for bad in [
        json!({"weight": 3, "limit": -1}),
        json!({"wieght": 3}),
        json!({"weight": [3]}),
        json!([]),
    ] {
        assert_eq!(declare(DECLARATION, SECRET, bad).0, 400);
    }
    assert_eq!(
        declare(DECLARATION, SECRET, json!({"limit": "9".repeat(20_000)})).0,
        413
    );
    assert_eq!(terms(&broker).0, 10.0);
    assert!(!broker.send("GET", CLUSTER_PATH, "").1.contains(SECRET));
    declare(DECLARATION, SECRET, json!({}));
    assert_eq!(terms(&broker), (2.0, Some(9 * MIB)));
}

#[test]
fn an_override_beats_the_job_survives_a_restart_and_ends_with_the_job() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("state.json");
    let settings = [
        ("ibis.broker.state-file", file.to_str().unwrap()),
        ("ibis.user.ann.max-weight", "4"),
    ];
    let broker = with_a_job(&settings);
    assert_eq!(
        set(
            &broker,
            json!({"tenant": "job_1_1", "policy": {"weight": 50}})
        )
        .0,
        200
    );
    set(&broker, json!({"tenant": JOB, "policy": {"limit": "none"}}));
    broker.send("PUT", DECLARATION, json!({"weight": 3}));
    assert_eq!(terms(&broker), (50.0, None));
    assert_eq!(
        set(
            &broker,
            json!({"tenant": "nobody", "policy": {"weight": 5}})
        )
        .0,
        404
    );
    assert_eq!(
        set(
            &broker,
            json!({"tenant": JOB, "reset": true, "policy": {"weight": 0}})
        )
        .0,
        400
    );

    let broker = with_a_job(&settings);
    assert_eq!(terms(&broker), (50.0, None));
    let (_, answer) = set(
        &broker,
        json!({"tenant": JOB, "reset": true, "policy": {"weight": 5000}}),
    );
    assert!(answer.contains("ibis.broker.max-weight"), "{answer}");
    assert_eq!(terms(&broker), (1000.0, Some(9 * MIB)));
    broker.put(json!({"applications": []}));
    broker.put(json!({"applications": [{"id": JOB}]}));
    assert_eq!(terms(&broker), (1.0, None));
}

#[test]
fn a_mode_holds_even_if_it_cannot_be_saved_and_the_silent_are_named() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("file"), "").unwrap();
    let file = dir.path().join("file/state.json");
    let broker = start(&[("ibis.broker.state-file", file.to_str().unwrap())]);
    for bad in [
        json!({}),
        json!({"mode": "on"}),
        json!({"mode": "off", "node": ["a"]}),
        json!({"mode": "off", "nodes": []}),
    ] {
        assert_eq!(broker.send("PUT", MODE_PATH, bad).0, 400);
    }
    assert_eq!(broker.report(report("a", 1, &[])).order, None);

    let request = json!({"mode": "off", "nodes": ["A.example.com", "unheard"]});
    let result: ModeResult =
        serde_json::from_str(&broker.send("PUT", MODE_PATH, request).1).unwrap();
    assert_eq!(result.silent, ["a", "unheard"]);
    assert!(
        result.warnings[0].contains("ibis.broker.state-file"),
        "{result:?}"
    );
    let order = |node| {
        broker
            .report(report(node, 2, &[]))
            .order
            .and_then(|it| it.mode)
    };
    assert_eq!(
        [order("a"), order("unheard"), order("b")],
        [Some(Mode::Off), Some(Mode::Off), None]
    );
    assert_eq!(
        broker.get::<ClusterStatus>(CLUSTER_PATH).warnings,
        result.warnings
    );
}
