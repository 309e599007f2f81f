//! A storm of NameNode calls on 1,000 simulated nodes, under Hadoop's order and under IBIS's.

use std::time::Duration;

use ibis_simulator::NameNode;

fn main() {
    println!(
        "| Simulated | Storm, % of service | 64 threads, % | Light client's p99, ms \
         | Heartbeats' p99, ms | Capacity used, % |\n|---|--:|--:|--:|--:|--:|"
    );
    for (name, broker_until, backs_off) in [
        ("In order of arrival", Duration::ZERO, false),
        ("IBIS", Duration::MAX, false),
        ("IBIS, with backoff", Duration::MAX, true),
    ] {
        let model = NameNode {
            broker: Duration::ZERO..broker_until,
            backs_off,
            ..NameNode::storm()
        };
        let got = model.run();
        let all: Duration = got.iter().map(|it| it.served).sum();
        let capacity = (model.measured.end - model.measured.start) * model.places as u32;
        let [storm, small] = [0, 1].map(|it| 100.0 * got[it].served.div_duration_f64(all));
        let [light, beats] = [2, 3].map(|it| got[it].p99().as_secs_f64() * 1e3);
        let used = 100.0 * all.div_duration_f64(capacity);
        println!("| {name} | {storm:.1} | {small:.1} | {light:.1} | {beats:.1} | {used:.1} |");
    }
}
