//! TWINS on the client's side, with modelled DataNodes.

use std::time::Duration;

use ibis_scheduler::twins::{ROUND, SLOT};
use ibis_simulator::{Coordination, DiskModel, Readers};

/// Counts the time after the second round of trials, whenever that falls.
fn settled() -> Readers {
    let mut model = Readers::all_to_all(4);
    model.measured = 8 * ROUND..9 * ROUND;
    model
}

#[test]
fn nodes_agree_on_a_rotation_that_saves_seeks() {
    let model = settled();
    let automatic = model.run(Coordination::Automatic);
    assert_eq!(automatic.chosen, [Some(Duration::from_secs(4)); 4]);
    assert!(automatic.longest_wait <= SLOT);
    let stock = Readers::all_to_all(4).run(Coordination::Stock);
    assert!(automatic.mib_per_s() > 2.0 * stock.mib_per_s());
}

#[test]
fn receive_buffers_that_would_grow_large_cost_nothing() {
    let rate = |socket_mib: u64, send_mib: u64| {
        let mut model = settled();
        (model.socket_bytes, model.send_bytes) = (socket_mib << 20, send_mib << 20);
        model.run(Coordination::Automatic).mib_per_s()
    };
    let small = rate(4, 4);
    assert!(rate(36, 4) > 0.95 * small);
    // The same bytes, where no bound reaches them.
    assert!(rate(36, 36) < 0.6 * small);
}

#[test]
fn it_turns_off_where_disks_do_not_seek() {
    let mut model = Readers::all_to_all(4);
    model.disks.fill(DiskModel::ssd());
    model.read_ahead_bytes = 4 << 20;
    model.measured = 2 * ROUND + SLOT..3 * ROUND;
    let [automatic, stock] = [Coordination::Automatic, Coordination::Stock].map(|it| model.run(it));
    assert_eq!(automatic.chosen, [None; 4]);
    assert!(automatic.longest_wait > Duration::ZERO, "it never tried");
    assert!(automatic.mib_per_s() > 0.98 * stock.mib_per_s());
}

/// What the three healthy servers give while the first has this seek.
fn beside_a_sick_one(seek: Duration, coordination: Coordination) -> f64 {
    let mut model = Readers::all_to_all(4);
    model.disks[0].seek = seek;
    model.disks[0].bytes_per_s /= 10;
    model.run(coordination).bytes_per_s[1..].iter().sum()
}

#[test]
fn a_slow_or_dead_server_holds_up_no_other() {
    let rotation = Coordination::Fixed(Duration::from_secs(4));
    let healthy = Readers::all_to_all(4).run(rotation);
    let healthy: f64 = healthy.bytes_per_s[1..].iter().sum();
    assert!(beside_a_sick_one(Duration::from_millis(80), rotation) > 0.97 * healthy);

    // One that never answers has no window, so two of the four nodes share theirs.
    let dead = |how| beside_a_sick_one(Duration::from_secs(3600), how);
    assert!(dead(rotation) > 2.0 * dead(Coordination::Stock));
}
