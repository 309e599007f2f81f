//! Migration on 1,000 modelled nodes, with less data and shorter periods than the benchmark has.

use std::time::Duration;

use ibis_simulator::{Migration, Period, Skew};

fn run(skew: Skew) -> Vec<Period> {
    let mut scenario = Migration::new(1000, skew);
    (scenario.blocks, scenario.period) = (20_000, Duration::from_secs(600));
    let periods = scenario.run();
    assert!((periods.iter()).all(|it| it.returns == 0 && it.racks_lost == 0));
    periods
}

#[test]
fn hot_data_spreads_over_a_grown_cluster_and_moves_taper_off() {
    let periods = run(Skew::Grown(0.2));
    let (first, last) = (periods[0], periods[3]);
    assert!(last.read_bytes > first.read_bytes / 4 * 5, "{periods:?}");
    assert!(last.moved_bytes < periods[1].moved_bytes, "{periods:?}");
}

#[test]
fn even_reads_move_little_and_lose_nothing() {
    let periods = run(Skew::None);
    let moved_bytes: u64 = periods.iter().map(|it| it.moved_bytes).sum();
    let stored_bytes = 3 * 20_000 * (128 << 20);
    assert!(moved_bytes < stored_bytes / 10, "{periods:?}");
    assert!(
        periods[3].read_bytes > periods[0].read_bytes / 50 * 49,
        "{periods:?}"
    );
}
