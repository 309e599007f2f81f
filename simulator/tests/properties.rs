//! What holds for any mix of jobs. The seed is fixed, so a failure repeats.

use std::time::Duration;

use ibis_scheduler::{Direction, OrderPolicy, Policy};
use ibis_simulator::{DiskModel, Job, Layout, Scenario, Walk};
use proptest::{
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

const KIB: u64 = 1 << 10;

prop_compose! {
    fn job()(
        weight in select(&[1, 2, 7, 32, 1000, 1_000_000][..]),
        direction in select(&[Direction::Read, Direction::Write][..]),
        streams in select(&[1, 2, 6, 40][..]),
        file_bytes in select(&[100 * KIB, 1000 * KIB, 9999 * KIB, 131_072 * KIB][..]),
        gap_ms in select(&[5, 300, 3000][..]),
        cpu_mib in select(&[1, 30, 200][..]),
        cached in prop::bool::weighted(0.1),
        random in prop::bool::weighted(0.2),
        floor_mib in prop::option::weighted(0.2, 1..100_u64),
        latency_ms in prop::option::weighted(0.2, 1..100_u64),
        start_ms in 0..6000_u64,
        length_ms in 100..20_000_u64,
    ) -> Job {
        let mut job = Job::new(weight, direction, if cached { 1 } else { streams });
        job.file_bytes = file_bytes;
        job.gap = Duration::from_millis(gap_ms);
        job.cpu_bytes_per_s = cpu_mib << 20;
        job.cached = cached;
        job.random_call_bytes = random.then_some(4 * KIB);
        job.terms.floor_bytes_per_s = floor_mib.map(|mib| mib << 20);
        job.terms.latency = latency_ms.map(Duration::from_millis);
        job.lifetime = Duration::from_millis(start_ms)..Duration::from_millis(start_ms + length_ms);
        job
    }
}

prop_compose! {
    fn scenario()(
        seed in any::<u64>(),
        disk in select(vec![DiskModel::hard_disk(), DiskModel::ssd()]),
        policy in select(&[Policy::SfqD2, Policy::SfqD2, Policy::SfqD][..]),
        total_bytes in select(&[1 << 20, 256 << 20][..]),
        rivals_expected in any::<bool>(),
        jobs in prop::collection::vec(job(), 1..6),
    ) -> Scenario {
        let mut scenario = Scenario::new(disk, jobs);
        scenario.seed = seed;
        scenario.measured = Duration::ZERO..Duration::from_secs(15);
        scenario.tuning.policy = policy;
        scenario.tuning.look_ahead_total_bytes = total_bytes;
        scenario.tuning.dirty_total_bytes = total_bytes;
        scenario.tuning.rivals_expected = rivals_expected;
        scenario
    }
}

fn seeded(cases: u32) -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::with_cases(cases)
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn the_disk_never_idles_with_work_nobody_starves_and_nothing_leaks(scenario in scenario()) {
        let outcome = scenario.run();
        // The disk does wait, briefly, for the next call of a client that makes its own.
        if scenario.jobs.iter().all(|job| job.random_call_bytes.is_none()) {
            prop_assert_eq!(outcome.idle_with_work, Duration::ZERO);
        }
        for job in &outcome.jobs {
            prop_assert!(job.longest_stall < Duration::from_secs(6), "{job:?}");
        }
        prop_assert_eq!(outcome.leaked, 0);
    }

    #[test]
    fn no_mix_gets_a_job_past_its_limit(mut scenario in scenario(), limit_mib in 1..20_u64) {
        scenario.jobs[0].cached = false;
        scenario.jobs[0].terms.limit_bytes_per_s = Some(limit_mib << 20);
        let outcome = scenario.run();
        // Half a second of burst.
        let allowed = (limit_mib << 20) * 31 / 2;
        prop_assert!(outcome.jobs[0].bytes <= allowed, "{} > {allowed}", outcome.jobs[0].bytes);
        prop_assert_eq!(outcome.leaked, 0);
    }
}

fn policy() -> impl Strategy<Value = (Policy, Option<OrderPolicy>)> {
    let (ordered, in_share) = (select(&OrderPolicy::ALL[..]), select(&OrderPolicy::ALL[..]));
    prop_oneof![
        4 => ordered.prop_map(|it| (Policy::Ordered(it), None)),
        3 => in_share.prop_map(|it| (Policy::SfqD2, Some(it))),
        1 => select(&[(Policy::Fifo, None), (Policy::SfqD2, None)][..]),
    ]
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn under_policies_that_change_live_nobody_starves_and_nothing_leaks(
        mut scenario in scenario(),
        policies in prop::collection::vec(policy(), 1..6),
        walk in select(&[Walk::Contiguous, Walk::Strided, Walk::Random][..]),
        shared in any::<bool>(),
    ) {
        scenario.disk = DiskModel::hard_disk();
        scenario.tuning.rotational = true;
        for job in &mut scenario.jobs {
            job.layout = Some(Layout { walk, shared });
        }
        for (index, &(policy, share_order)) in policies.iter().enumerate() {
            let mut tuning = scenario.tuning.clone();
            (tuning.policy, tuning.share_order) = (policy, share_order);
            let from = scenario.measured.end * index as u32 / policies.len() as u32;
            scenario.retunings.push((from, tuning));
        }
        let outcome = scenario.run();
        for job in &outcome.jobs {
            prop_assert!(job.longest_stall < Duration::from_secs(6), "{job:?}");
        }
        prop_assert_eq!(outcome.leaked, 0);
    }
}

proptest! {
    #![proptest_config(seeded(10))]

    #[test]
    fn a_seed_replays_exactly(scenario in scenario()) {
        prop_assert_eq!(scenario.run(), scenario.run());
    }
}
