//! The blocks' heat.

use std::thread;

use ibis_protocol::{
    disks::{DISKS_PATH, DiskAnswer},
    heat::{ClusterHeat, HEAT_PATH},
};
use serde_json::json;

use crate::{agents::report, start};

#[test]
fn agents_are_asked_only_while_somebody_waits_and_an_id_keeps_all_its_bits() {
    let (broker, agent) = (start(&[]), report("a", 1, &[]));
    broker.report(agent.clone());
    let inquiry = || {
        let (_, answer) = broker.send(
            "POST",
            DISKS_PATH,
            json!({"run": agent["run"], "disks": []}),
        );
        serde_json::from_str::<DiskAnswer>(&answer).unwrap().heat
    };
    assert_eq!(inquiry(), None);
    let heat: ClusterHeat = thread::scope(|scope| {
        let asking = scope.spawn(|| broker.get(HEAT_PATH));
        let id = (0..1000).find_map(|_| inquiry()).unwrap().id;
        let send = |load: f64| {
            let blocks = [json!({"pool": 1, "id": i64::MIN + 1, "load": load, "cost_bytes": 9})];
            let disks = [json!({
                "storage_ids": ["DS-1"], "load": 0.9, "bytes_per_busy_second": 9, "blocks": blocks,
            })];
            let report = json!({"inquiry": id, "run": agent["run"], "disks": disks});
            broker.send("POST", HEAT_PATH, report).0
        };
        assert_eq!([send(-0.5), send(0.5)], [400, 204]);
        asking.join().unwrap()
    });
    assert_eq!(heat.disks[0].blocks[0].id, i64::MIN + 1);
    assert_eq!(inquiry(), None);
}
