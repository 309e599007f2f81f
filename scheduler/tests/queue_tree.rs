//! Flat weights must act as the tree of queues would.

use ibis_scheduler::{Claim, Demand, QueueTree};
use proptest::{prelude::*, test_runner::RngSeed};

const BUSY: Demand = Demand::Unmet { bytes_per_s: 1e6 };
const LEAVES: [&str; 5] = ["root.a.x", "root.a.y.p", "root.a.y.q", "root.b", "root.c"];
const PARENTS: [&str; 2] = ["root.a", "root.a.y"];

fn claim(queue: &str, weight: f64, demand: Demand) -> Claim<'_> {
    Claim {
        queue,
        weight,
        demand,
    }
}

/// Served in proportion to its weight, as hungry jobs of one queue are.
fn busy(weight: f64) -> Demand {
    Demand::Unmet {
        bytes_per_s: 1e6 * weight,
    }
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() <= 1e-6 * b, "{found:?} is not {expected:?}");
    }
}

fn fractions(weights: &[f64]) -> Vec<f64> {
    let sum: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / sum).collect()
}

#[test]
fn ten_jobs_get_what_one_gets_in_an_equal_queue() {
    let tree = QueueTree::new([("root.a", 50.0), ("root.b", 50.0)]);
    let mut claims = vec![claim("root.a", 1.0, BUSY); 10];
    claims.push(claim("root.b", 1.0, BUSY));
    let mut expected = vec![0.55; 10];
    expected.push(5.5);
    assert_close(&tree.flat_weights(&claims), &expected);
}

#[test]
fn a_weight_counts_only_inside_its_queue() {
    let tree = QueueTree::new([("root.a", 1.0), ("root.b", 3.0)]);
    let claims = [("root.a", 32.0), ("root.a", 1.0), ("root.b", 1.0)];
    let weights =
        tree.flat_weights(&claims.map(|(queue, weight)| claim(queue, weight, busy(weight))));
    assert_close(&fractions(&weights), &[8.0 / 33.0, 0.25 / 33.0, 0.75]);
}

#[test]
fn an_idle_queue_lends_to_its_siblings_first_and_starts_with_its_own_share() {
    let tree = QueueTree::new([("root.a.x", 1.0), ("root.a.y", 4.0), ("root.b", 1.0)]);
    let weights = tree.flat_weights(&[
        claim("root.a.y", 1.0, BUSY),
        claim("root.b", 1.0, BUSY),
        claim("root.a.x", 1.0, Demand::Idle),
    ]);
    assert_close(&weights, &[1.0, 1.0, 0.25]);
}

#[test]
fn a_queue_that_wakes_cannot_outweigh_its_parent() {
    let tree = QueueTree::new([("root.a.x", 100.0), ("root.a.y", 0.0), ("root.b", 1.0)]);
    let weights = tree.flat_weights(&[
        claim("root.a.y", 1.0, BUSY),
        claim("root.b", 1.0, BUSY),
        claim("root.a.x", 1.0, Demand::Idle),
    ]);
    assert_close(&weights, &[1.0, 1.0, 1.0]);
}

#[test]
fn trickling_jobs_leave_the_rest_of_their_queues_share_to_its_busy_one() {
    let tree = QueueTree::new([("root.a", 1.0), ("root.b", 1.0)]);
    let mut claims = vec![
        claim("root.a", 1.0, Demand::Unmet { bytes_per_s: 11.0 }),
        claim("root.b", 1.0, Demand::Unmet { bytes_per_s: 80.0 }),
    ];
    claims.extend([claim("root.a", 1.0, Demand::Met { bytes_per_s: 1.0 }); 9]);
    let weights = tree.flat_weights(&claims);
    assert_close(&[weights[0] / weights[1]], &[41.0 / 50.0]);
}

#[test]
fn light_jobs_that_wait_now_and_then_do_not_cost_their_queue_its_share() {
    let tree = QueueTree::new([("root.a", 1.0), ("root.b", 1.0)]);
    let hungry = (1.0, f64::INFINITY);
    for others in [vec![(1.0, 1.0); 9], vec![(32.0, 5.0)], vec![hungry; 9]] {
        // Each is a weight and a need. Only the first is in `root.b`.
        let jobs = [vec![hungry; 2], others].concat();
        let mut served = divide(100.0, &jobs);
        for _ in 0..10 {
            let claims = (0..jobs.len()).map(|job| {
                let queue = if job == 0 { "root.b" } else { "root.a" };
                claim(
                    queue,
                    jobs[job].0,
                    Demand::Unmet {
                        bytes_per_s: served[job],
                    },
                )
            });
            let weights = tree.flat_weights(&Vec::from_iter(claims)).into_iter();
            served = divide(
                100.0,
                &Vec::from_iter(weights.zip(jobs.iter().map(|job| job.1))),
            );
        }
        assert!((served[0] - 50.0).abs() < 2.0, "{served:?}");
    }
}

#[test]
fn unknown_queues_together_get_what_the_smallest_gets() {
    let tree = QueueTree::new([("root.a", 1.0), ("root.b", 3.0), ("root.b.x", 1.0)]);
    let queues = ["root.b.x", "root.gone", "root.b", "root", ""];
    let weights = tree.flat_weights(&queues.map(|queue| claim(queue, 1.0, BUSY)));
    let expected = [0.75, 0.0625, 0.0625, 0.0625, 0.0625];
    assert_close(&fractions(&weights), &expected);
}

#[test]
fn with_no_tree_jobs_keep_their_weights() {
    let claims = [claim("etl", 32.0, BUSY), claim("default", 1.0, BUSY)];
    assert_close(&QueueTree::default().flat_weights(&claims), &[32.0, 1.0]);
    assert!(QueueTree::default().flat_weights(&[]).is_empty());
}

#[test]
fn a_queue_with_no_share_gets_a_thousandth_or_an_equal_part() {
    let claims = [claim("root.a", 1.0, BUSY), claim("root.b", 1.0, BUSY)];
    for nothing in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        for (other, ratio) in [(70.0, 1000.0), (nothing, 1.0)] {
            let tree = QueueTree::new([("root.a", other), ("root.b", nothing)]);
            let weights = tree.flat_weights(&claims);
            assert_close(&[weights[0] / weights[1]], &[ratio]);
        }
    }
}

#[test]
fn a_very_deep_tree_needs_no_stack() {
    let deep = "q.".repeat(100_000) + "leaf";
    let tree = QueueTree::new([(deep.as_str(), 1.0), ("other", 1.0)]);
    let claims = [claim(&deep, 1.0, BUSY), claim("root.other", 3.0, BUSY)];
    assert_close(&tree.flat_weights(&claims), &[2.0, 2.0]);
}

/// A share for each of `LEAVES` and `PARENTS`.
fn shares() -> impl Strategy<Value = Vec<(&'static str, f64)>> {
    prop::collection::vec(1.0..100.0, LEAVES.len() + PARENTS.len())
        .prop_map(|shares| LEAVES.into_iter().chain(PARENTS).zip(shares).collect())
}

fn claims() -> impl Strategy<Value = Vec<Claim<'static>>> {
    let demand = prop_oneof![
        Just(Demand::Idle),
        (0.0..1e7).prop_map(|bytes_per_s| Demand::Met { bytes_per_s }),
        (0.7e6..1e6).prop_map(|bytes_per_s| Demand::Unmet { bytes_per_s }),
    ];
    let one = (prop::sample::select(&LEAVES[..]), 0.1..100.0, demand);
    let one = one.prop_map(|(queue, weight, demand)| match demand {
        Demand::Unmet { bytes_per_s } => claim(queue, weight, busy(weight * bytes_per_s / 1e6)),
        _ => claim(queue, weight, demand),
    });
    prop::collection::vec(one, 0..12).prop_map(|mut all| {
        all.insert(0, claim(LEAVES[1], 1.0, BUSY));
        all
    })
}

fn wanted(claim: &Claim<'_>) -> f64 {
    match claim.demand {
        Demand::Idle => 0.0,
        Demand::Met { bytes_per_s } => bytes_per_s,
        Demand::Unmet { .. } => f64::INFINITY,
    }
}

/// What a fair queue gives each `(weight, wanted)`, found by bisection.
fn divide(service: f64, members: &[(f64, f64)]) -> Vec<f64> {
    let parts = |level: f64| members.iter().map(move |(w, wants)| wants.min(level * w));
    let (mut low, mut high) = (0.0, 1e24);
    for _ in 0..200 {
        let middle = (low + high) / 2.0;
        match parts(middle).sum::<f64>() < service {
            true => low = middle,
            false => high = middle,
        }
    }
    parts(low).collect()
}

/// What a fair queue at each level of the tree would give each job under `queue`.
fn by_hierarchy(
    (queue, service): (&str, f64),
    shares: &[(&str, f64)],
    claims: &[Claim<'_>],
    served: &mut [f64],
) {
    let under = |path: &str| -> Vec<usize> {
        let all = 0..claims.len();
        all.filter(|&i| claims[i].queue.starts_with(path)).collect()
    };
    if LEAVES.contains(&queue) {
        let jobs = under(queue);
        let member = |&i: &usize| (claims[i].weight, wanted(&claims[i]));
        let members: Vec<_> = jobs.iter().map(member).collect();
        for (job, part) in jobs.into_iter().zip(divide(service, &members)) {
            served[job] = part;
        }
        return;
    }
    let mut children = shares.to_vec();
    children.retain(|(path, _)| path.rsplit_once('.').unwrap().0 == queue);
    let members: Vec<_> = (children.iter())
        .map(|&(path, share)| (share, under(path).iter().map(|&i| wanted(&claims[i])).sum()))
        .collect();
    for ((path, _), part) in children.into_iter().zip(divide(service, &members)) {
        by_hierarchy((path, part), shares, claims, served);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), ..Default::default() })]

    #[test]
    fn one_flat_queue_serves_as_the_hierarchy_would(shares in shares(), claims in claims()) {
        let received = |claim: &Claim<'_>| match claim.demand {
            Demand::Idle => 0.0,
            Demand::Met { bytes_per_s } | Demand::Unmet { bytes_per_s } => bytes_per_s,
        };
        let service = claims.iter().map(received).sum();
        let mut expected = vec![0.0; claims.len()];
        by_hierarchy(("root", service), &shares, &claims, &mut expected);
        let weights = QueueTree::new(shares).flat_weights(&claims);
        let flat: Vec<_> = weights.into_iter().zip(claims.iter().map(wanted)).collect();
        assert_close(&divide(service, &flat), &expected);
    }

    #[test]
    fn jobs_of_one_queue_keep_their_ratio(shares in shares(), claims in claims()) {
        let weights = QueueTree::new(shares).flat_weights(&claims);
        for (a, flat_a) in claims.iter().zip(&weights) {
            prop_assert!(flat_a.is_finite() && *flat_a > 0.0);
            for (b, flat_b) in claims.iter().zip(&weights).filter(|(b, _)| b.queue == a.queue) {
                assert_close(&[flat_a / flat_b], &[a.weight / b.weight]);
            }
        }
    }

    #[test]
    fn with_one_queue_in_use_no_weight_changes(shares in shares(), mut claims in claims()) {
        claims.iter_mut().for_each(|claim| claim.queue = LEAVES[2]);
        let own: Vec<f64> = claims.iter().map(|claim| claim.weight).collect();
        assert_close(&QueueTree::new(shares).flat_weights(&claims), &own);
    }

    #[test]
    fn splitting_a_job_gains_its_queue_nothing(shares in shares(), mut claims in claims()) {
        let tree = QueueTree::new(shares);
        claims.iter_mut().for_each(|claim| claim.demand = busy(claim.weight));
        let queues_part = |claims: &[Claim<'_>]| -> f64 {
            let parts = fractions(&tree.flat_weights(claims)).into_iter().zip(claims);
            parts.filter(|(_, claim)| claim.queue == LEAVES[1]).map(|(part, _)| part).sum()
        };
        let before = queues_part(&claims);
        claims.extend([claims[0]; 9]);
        assert_close(&[queues_part(&claims)], &[before]);
    }

    #[test]
    fn idle_jobs_change_nothing_for_the_others(shares in shares(), mut claims in claims()) {
        let tree = QueueTree::new(shares);
        let all = tree.flat_weights(&claims).into_iter().zip(&claims);
        let active = all.filter(|(_, claim)| claim.demand != Demand::Idle);
        let before: Vec<f64> = active.map(|(weight, _)| weight).collect();
        claims.retain(|claim| claim.demand != Demand::Idle);
        assert_close(&tree.flat_weights(&claims), &before);
    }
}
