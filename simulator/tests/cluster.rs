//! The shipped scheduler, agents' rounds and broker's books, on several modelled nodes.

use std::time::Duration;

use ibis_scheduler::{
    Direction::{Read, Write},
    cluster::Scheme,
};
use ibis_simulator::{Cluster, ClusterOutcome, DiskModel, Job};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

const MIB: u64 = 1 << 20;
const SECOND: Duration = Duration::from_secs(1);
const THRESHOLD: Scheme = Scheme::Threshold(32 * MIB);
const THREE: &[usize] = &[0, 1, 2];

fn reader(weight: u32) -> Job {
    Job::new(weight, Read, 2)
}

/// 50 MiB/s with no seeks, as a throttled volume is.
fn volume() -> DiskModel {
    let mut disk = DiskModel::ssd();
    (disk.channels, disk.bytes_per_s) = (2, 25 * MIB);
    disk
}

fn ratio(outcome: &ClusterOutcome) -> f64 {
    outcome.bytes(0) as f64 / outcome.bytes(1) as f64
}

fn mib_per_s(cluster: &Cluster, outcome: &ClusterOutcome, job: usize) -> f64 {
    let length = cluster.measured.end - cluster.measured.start;
    outcome.bytes(job) as f64 / MIB as f64 / length.as_secs_f64()
}

#[track_caller]
fn assert_near(got: f64, wanted: f64, percent: f64) {
    assert!(
        (got / wanted - 1.0).abs() < percent / 100.0,
        "wanted {wanted}, got {got:.3}"
    );
}

#[test]
fn totals_follow_the_weights_however_jobs_are_spread() {
    let layouts: [(u32, &[usize], &[usize]); 5] = [
        (1, &[0, 1], &[1]),
        (1, THREE, &[0, 1]),
        (4, &[0, 1, 2, 3], &[0]),
        (8, THREE, &[2]),
        (32, THREE, &[0, 1]),
    ];
    for (disk, direction) in [
        (volume(), Read),
        (volume(), Write),
        (DiskModel::hard_disk(), Read),
    ] {
        for (weight, wide, narrow) in layouts {
            let jobs = [
                (Job::new(weight, direction, 2), wide),
                (Job::new(1, direction, 2), narrow),
            ];
            let mut cluster = Cluster::new(disk.clone(), &jobs);
            cluster.measured.end = SECOND * 200;
            let shared = cluster.run();
            assert_near(
                ratio(&shared),
                weight.into(),
                if weight > 8 { 3.0 } else { 2.0 },
            );
            cluster.scheme = Scheme::None;
            let apart = cluster.run();
            assert!(ratio(&apart) > 1.2 * f64::from(weight));
            let total = |outcome: &ClusterOutcome| (outcome.bytes(0) + outcome.bytes(1)) as f64;
            assert!(total(&shared) > 0.97 * total(&apart));
        }
    }
}

#[test]
fn many_nodes_do_not_all_repay_the_same_lead() {
    let all = Vec::from_iter(0..24);
    let mut cluster = Cluster::new(volume(), &[(reader(1), &all), (reader(1), &all[..20])]);
    cluster.measured = SECOND * 15..SECOND * 30;
    let outcome = cluster.run();
    assert_near(ratio(&outcome), 1.0, 2.0);
    let jobs = outcome.nodes.iter().flat_map(|node| &node.jobs);
    assert!(jobs.map(|job| job.longest_stall).max() < Some(SECOND / 2));
}

#[test]
fn a_job_far_ahead_still_moves_and_is_back_when_its_lead_ends() {
    let wide = Vec::from_iter(0..6);
    let mut cluster = Cluster::new(volume(), &[(reader(1), &wide), (reader(1), &[0])]);
    cluster.measured.end = SECOND * 80;
    let shared = &cluster.run().nodes[0];
    assert!(
        shared.jobs[0].bytes > 60 * 80_000 && shared.jobs[0].longest_stall < SECOND * 4,
        "{shared:?}"
    );
    assert!(shared.jobs[1].bytes > 50 * shared.jobs[0].bytes);
    assert!(shared.idle_with_work < SECOND / 10);

    cluster.nodes[1..]
        .iter_mut()
        .for_each(|it| it[0].lifetime.end = SECOND * 60);
    cluster.measured = SECOND * 72..SECOND * 92;
    assert_near(ratio(&cluster.run()), 1.0, 3.0);
}

#[test]
fn threshold_is_as_fair_as_periodic_on_a_tenth_of_the_reports() {
    for (weight, streams) in [(1, 2), (8, 2), (1, 0)] {
        let job = |weight| Job::new(weight, Read, streams);
        let mut cluster = Cluster::new(volume(), &[(job(weight), THREE), (job(1), &[0, 1])]);
        cluster.measured = SECOND * 40..SECOND * 240;
        let periodic = cluster.run();
        cluster.scheme = THRESHOLD;
        let threshold = cluster.run();
        assert!(
            threshold.reports * 10 <= periodic.reports,
            "{} reports",
            threshold.reports
        );
        if streams > 0 {
            assert_near(ratio(&threshold), ratio(&periodic), 3.0);
        }
    }
}

#[test]
fn layout_infers_the_service_of_jobs_that_are_even_over_their_nodes() {
    let jobs = [
        (reader(1), &[0, 1, 2, 3][..]),
        (reader(1), &[0, 1]),
        (reader(1), &[2, 3]),
    ];
    let mut cluster = Cluster::new(volume(), &jobs);
    cluster.scheme = Scheme::Layout;
    let outcome = cluster.run();
    assert_near(ratio(&outcome), 1.0, 2.0);
    assert!(outcome.reports <= 4 * 120 / 15);
}

#[test]
fn a_cap_holds_over_all_nodes_and_follows_the_load() {
    for (direction, scheme) in [
        (Read, Scheme::Periodic),
        (Write, THRESHOLD),
        (Read, Scheme::None),
    ] {
        let mut capped = Job::new(1, direction, 2);
        capped.terms.limit_bytes_per_s = Some(40 * MIB);
        let mut cluster = Cluster::new(volume(), &[(capped, THREE)]);
        (cluster.scheme, cluster.measured) = (scheme, SECOND * 5..SECOND * 65);
        assert_near(mib_per_s(&cluster, &cluster.run(), 0), 40.0, 1.0);

        cluster.nodes[0][0].lifetime.end = SECOND * 20;
        cluster.nodes[1][0].lifetime = SECOND * 20..SECOND * 45;
        cluster.nodes[2][0].lifetime.start = SECOND * 35;
        assert_near(mib_per_s(&cluster, &cluster.run(), 0), 40.0, 3.0);
    }
}

#[test]
fn a_cap_still_holds_while_the_broker_is_away() {
    let mut capped = reader(1);
    capped.terms.limit_bytes_per_s = Some(30 * MIB);
    let mut cluster = Cluster::new(volume(), &[(capped, THREE)]);
    cluster.faults.outages.push(SECOND * 30..SECOND * 100);
    assert_near(mib_per_s(&cluster, &cluster.run(), 0), 30.0, 3.0);
}

#[test]
fn a_broker_that_restarts_between_two_reports_does_not_multiply_a_cap() {
    let mut capped = reader(1);
    capped.terms.limit_bytes_per_s = Some(30 * MIB);
    let mut cluster = Cluster::new(volume(), &[(capped, &Vec::from_iter(0..6))]);
    cluster
        .faults
        .outages
        .push(SECOND * 30..SECOND * 30 + SECOND / 20);
    cluster.measured = SECOND * 30..SECOND * 33;
    assert_near(mib_per_s(&cluster, &cluster.run(), 0), 30.0, 10.0);
}

fn beside_hogs(floors: &[(u64, &[usize])], hogs: &[usize]) -> (Cluster, ClusterOutcome) {
    let with_floor = |&(mib, nodes)| {
        let mut job = reader(1);
        job.terms.floor_bytes_per_s = Some(mib * MIB);
        (job, nodes)
    };
    let mut jobs = Vec::from_iter(floors.iter().map(with_floor));
    jobs.push((Job::new(100, Read, 6), hogs));
    let mut cluster = Cluster::new(volume(), &jobs);
    cluster.measured = SECOND * 15..SECOND * 75;
    let outcome = cluster.run();
    (cluster, outcome)
}

#[test]
fn a_floor_is_met_beside_hogs_counting_what_the_job_gets_unopposed() {
    for (floor, hogs) in [(60, THREE), (80, &[1, 2])] {
        let (cluster, outcome) = beside_hogs(&[(floor, THREE)], hogs);
        assert_near(mib_per_s(&cluster, &outcome, 0), floor as f64, 5.0);
        assert_eq!(outcome.reduced_floors[0], None);
    }
}

#[test]
fn floors_beyond_capacity_are_scaled_alike_and_leave_a_tenth() {
    let (cluster, outcome) = beside_hogs(&[(200, THREE), (100, THREE)], THREE);
    for (job, scaled) in [(0, 90.0), (1, 45.0)] {
        assert_near(mib_per_s(&cluster, &outcome, job), scaled, 5.0);
        assert_near(
            (outcome.reduced_floors[job].unwrap() / MIB) as f64,
            scaled,
            5.0,
        );
    }
}

#[test]
fn a_short_absence_of_the_broker_changes_no_share() {
    for scheme in [Scheme::Periodic, THRESHOLD] {
        let mut cluster = Cluster::new(volume(), &[(reader(1), THREE), (reader(1), &[0, 1])]);
        cluster.scheme = scheme;
        cluster.measured = SECOND * 55..SECOND * 75;
        cluster.faults.outages.push(SECOND * 50..SECOND * 65);
        assert_near(ratio(&cluster.run()), 1.0, 5.0);
    }
}

#[test]
fn totals_are_shared_again_soon_after_a_long_one() {
    for scheme in [Scheme::Periodic, THRESHOLD] {
        let mut cluster = Cluster::new(volume(), &[(reader(1), THREE), (reader(1), &[0, 1])]);
        cluster.scheme = scheme;
        cluster.faults.outages.push(SECOND * 10..SECOND * 60);
        cluster.measured = SECOND * 65..SECOND * 75;
        let outcome = cluster.run();
        assert_near(ratio(&outcome), 1.0, 5.0);
        assert_eq!(outcome.counted_bytes, outcome.moved_bytes);
    }
}

#[test]
fn lost_repeated_and_late_reports_and_restarts_never_count_twice() {
    for seed in 0..40 {
        let mut chance = Xoshiro256PlusPlus::seed_from_u64(seed);
        let jobs = [
            (reader(2), THREE),
            (reader(1), &[0, 1]),
            (Job::new(1, Write, 1), &[2]),
        ];
        let mut cluster = Cluster::new(volume(), &jobs);
        cluster.seed = seed;
        cluster.measured = SECOND * 20..SECOND * 80;
        cluster.scheme = [Scheme::Periodic, THRESHOLD][seed as usize % 2];
        // One that leaves its node between files, for long enough to be forgotten there.
        cluster.nodes[2][2].gap = SECOND * 12;
        cluster.nodes[2][2].file_bytes = 8 * MIB;
        cluster.faults.loss = chance.random_range(0.0..0.3);
        cluster.faults.repetition = chance.random_range(0.0..0.5);
        cluster.faults.delay = SECOND * chance.random_range(0..6);
        let restarts = seed % 4 >= 2;
        for _ in 0..3 * u32::from(restarts) {
            let at = SECOND * chance.random_range(1..80);
            cluster
                .faults
                .outages
                .push(at..at + SECOND * chance.random_range(1..4));
            let at = SECOND * chance.random_range(1..80);
            cluster
                .faults
                .restarts
                .push((at, chance.random_range(0..3)));
        }
        let outcome = cluster.run();
        assert_eq!(outcome.overcount_bytes, 0, "seed {seed}");
        assert!(outcome.nodes.iter().all(|it| it.leaked == 0), "seed {seed}");
        // Each disk by itself would give 3.5.
        assert!(
            (1.6..2.5).contains(&ratio(&outcome)),
            "seed {seed}: {}",
            ratio(&outcome)
        );
        if !restarts {
            assert_eq!(outcome.counted_bytes, outcome.moved_bytes, "seed {seed}");
        }
    }
}
