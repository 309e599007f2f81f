//! The call queue in a modelled NameNode with 1,000 DataNodes. All times are simulated.

use std::time::Duration;

use ibis_simulator::{CallOutcome, CallingJob, NameNode};

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn job(queue: &'static str, weight: f64, threads: usize, cost_us: u64) -> CallingJob {
    CallingJob {
        queue,
        weight,
        threads,
        cost: Duration::from_micros(cost_us),
        pause: Duration::ZERO,
    }
}

#[track_caller]
fn assert_shares(got: &[CallOutcome], expected: &[f64]) {
    let all: Duration = got[..expected.len()].iter().map(|it| it.served).sum();
    let shares = Vec::from_iter(got.iter().map(|it| it.served.div_duration_f64(all)));
    for (share, expected) in shares.iter().zip(expected) {
        assert!((share / expected - 1.0).abs() < 0.03, "{shares:?}");
    }
}

fn served(got: &[CallOutcome]) -> f64 {
    got.iter().map(|it| it.served.as_secs_f64()).sum()
}

#[test]
fn a_storm_gets_its_share_and_holds_up_nobody() {
    let stock = NameNode {
        broker: seconds(0)..seconds(0),
        ..NameNode::storm()
    }
    .run();
    assert!(stock[0].served > 100 * stock[1].served);
    assert!(stock[2].p99() > seconds(1) && stock[3].p99() > seconds(1));
    for backs_off in [true, false] {
        let model = NameNode {
            backs_off,
            ..NameNode::storm()
        };
        let got = model.run();
        assert_shares(&got, &[0.5, 0.5]);
        assert!(served(&got) > 0.99 * served(&stock));
        assert_eq!(got[0].backoffs > 0, backs_off);
        assert!(got[1..].iter().all(|it| it.backoffs == 0));
        for prompt in &got[2..] {
            assert!(
                prompt.p99() < Duration::from_millis(10),
                "{:?}",
                prompt.p99()
            );
        }
    }
}

#[test]
fn four_threads_get_their_weight_s_share_beside_sixty_four_however_many_handlers() {
    for (handlers, weight) in [(10, 1.0), (200, 1.0), (200, 2.0), (10, 0.25)] {
        let model = NameNode {
            handlers,
            places: 2,
            jobs: vec![
                job("default", weight, 4, 1000),
                job("default", 1.0, 64, 1000),
            ],
            ..NameNode::storm()
        };
        let share = weight / (weight + 1.0);
        assert_shares(&model.run(), &[share, 1.0 - share]);
    }
}

#[test]
fn queues_share_first_so_splitting_a_job_gains_nothing() {
    let mut jobs = vec![job("root.a", 1.0, 100, 1000), job("root.a", 2.0, 100, 300)];
    jobs.extend(vec![job("root.b", 1.0, 100, 1000); 10]);
    let model = NameNode {
        queues: vec![("root.a", 75.0), ("root.b", 25.0)],
        jobs,
        ..NameNode::storm()
    };
    assert_shares(&model.run(), &[&[0.25, 0.5][..], &[0.025; 10]].concat());
}

#[test]
fn the_depth_opens_for_a_namenode_that_can_use_every_handler() {
    let model = NameNode {
        places: 64,
        jobs: vec![job("default", 1.0, 500, 5000), job("default", 1.0, 1, 5000)],
        measured: seconds(4)..seconds(8),
        ..NameNode::storm()
    };
    assert!(served(&model.run()) > 0.97 * 64.0 * 4.0);
}

#[test]
fn without_the_broker_threads_decide_and_with_it_weights_do_again() {
    let with_broker = |broker| {
        let model = NameNode {
            jobs: vec![
                job("default", 1.0, 100, 1000),
                job("default", 1.0, 300, 1000),
            ],
            broker,
            measured: seconds(8)..seconds(14),
            ..NameNode::storm()
        };
        model.run()
    };
    assert_shares(&with_broker(seconds(0)..seconds(3)), &[0.25, 0.75]);
    assert_shares(&with_broker(seconds(7)..seconds(99)), &[0.5, 0.5]);
}
