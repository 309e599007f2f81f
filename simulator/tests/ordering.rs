//! The ordering policies in the shipped scheduler, on a modelled hard disk.

use std::time::Duration;

use ibis_scheduler::{
    Direction::Read,
    OrderPolicy::{self, Aioli},
    Policy,
};
use ibis_simulator::{Contender, DiskModel, Job, Layout, Outcome, Pattern, Scenario, Walk};

const MIB: u64 = 1 << 20;
const SECOND: Duration = Duration::from_secs(1);

fn small(walk: Walk, shared: bool) -> Pattern {
    Pattern::Calls(Layout { walk, shared }, 32 << 10)
}

/// Twenty measured seconds.
fn scenario(pattern: Pattern, policy: Policy, share_order: Option<OrderPolicy>) -> Scenario {
    let contender = Contender::new(policy, share_order);
    let mut scenario = pattern.scenario(&DiskModel::hard_disk(), contender, 1);
    scenario.measured = 5 * SECOND..25 * SECOND;
    scenario
}

fn total(outcome: &Outcome) -> u64 {
    outcome.jobs.iter().map(|job| job.bytes).sum()
}

#[test]
fn merging_saves_the_seeks_of_strided_reads() {
    let run = |policy| total(&scenario(small(Walk::Strided, true), policy, None).run());
    let fifo = run(Policy::Fifo);
    for name in ["to-agg", "sjf", "mlf", "aioli", "hbrr", "sw", "twins"] {
        let merged = run(Policy::Ordered(OrderPolicy::named(name).unwrap()));
        assert!(merged > fifo * 13 / 10, "{name}: {merged} against {fifo}");
    }
}

#[test]
fn an_order_inside_the_shares_gains_and_keeps_the_split() {
    for pattern in [small(Walk::Strided, true), small(Walk::Contiguous, false)] {
        // A turn is 4% of the lighter job's time in 20 s, so this takes the whole minute.
        let run = |order| {
            let contender = Contender::new(Policy::SfqD2, order);
            (pattern.scenario(&DiskModel::hard_disk(), contender, 1)).run()
        };
        let (plain, ordered) = (run(None), run(Some(Aioli)));
        assert!(total(&ordered) > 2 * total(&plain), "{pattern:?}");
        // By bytes, since the seeks between two jobs' runs are charged to neither.
        let split = ordered.jobs[0].bytes as f64 / ordered.jobs[1].bytes as f64;
        assert!((1.9..2.1).contains(&split), "{pattern:?}: {split}");
    }
}

#[test]
fn a_job_of_many_processes_pays_for_its_seeks_and_for_the_disk_that_is_kept_for_it() {
    for (order, gap_ms) in [(Some(Aioli), 3), (Some(Aioli), 5), (None, 0)] {
        let mut scenario = scenario(small(Walk::Contiguous, false), Policy::SfqD2, order);
        scenario.jobs[0].gap = Duration::from_millis(gap_ms);
        scenario.jobs[1] = Job::new(2, Read, 1);
        // Half of a disk of 60 MiB/s for 20 s would be 600 MiB, before any seek.
        let mib = scenario.run().jobs[1].bytes / MIB;
        assert!(mib > 530, "{order:?}, {gap_ms} ms: {mib}");
    }
}

#[test]
fn a_share_order_leaves_windows_and_flash_alone() {
    let streams = |order| scenario(Pattern::Streams(Read), Policy::SfqD2, order).run();
    assert_eq!(streams(Some(Aioli)), streams(None));
    let on_flash = |order| {
        let contender = Contender::new(Policy::SfqD2, order);
        let mut scenario = small(Walk::Strided, true).scenario(&DiskModel::ssd(), contender, 1);
        scenario.measured = Duration::ZERO..SECOND;
        scenario.run()
    };
    assert_eq!(on_flash(Some(Aioli)), on_flash(None));
}

#[test]
fn limits_and_minimum_rates_hold_under_every_policy() {
    for policy in OrderPolicy::ALL {
        let mut scenario = scenario(Pattern::Streams(Read), Policy::Ordered(policy), None);
        scenario.jobs[0].terms.limit_bytes_per_s = Some(2 * MIB);
        let mut promised = Job::new(1, Read, 1);
        promised.terms.floor_bytes_per_s = Some(20 * MIB);
        scenario.jobs.push(promised);
        let jobs = scenario.run().jobs;
        assert!(jobs[0].bytes <= 42 * MIB, "{policy:?}: {:?}", jobs[0]);
        assert!(jobs[2].bytes >= 380 * MIB, "{policy:?}: {:?}", jobs[2]);
    }
}

#[test]
fn a_lone_job_reaches_its_limit_under_every_policy() {
    for policy in OrderPolicy::ALL {
        let mut scenario = scenario(Pattern::Streams(Read), Policy::Ordered(policy), None);
        scenario.jobs.truncate(1);
        scenario.jobs[0].terms.limit_bytes_per_s = Some(20 * MIB);
        let mib = scenario.run().jobs[0].bytes / MIB;
        assert!((380..=420).contains(&mib), "{policy:?}: {mib}");
    }
}

#[test]
fn a_share_order_loses_throughput_or_isolation_on_no_pattern() {
    for pattern in Pattern::all() {
        let run = |order| scenario(pattern, Policy::SfqD2, order).run();
        let outcomes = [run(None), run(Some(Aioli))];
        for outcome in &outcomes {
            let [heavy, light] = [0, 1].map(|job| &outcome.jobs[job]);
            eprintln!(
                "{}: {} MiB, split {:.3} by bytes and {:.3} by time, longest call {:.1?}",
                pattern.name(),
                total(outcome) / MIB,
                heavy.bytes as f64 / light.bytes as f64,
                heavy.device_time.div_duration_f64(light.device_time),
                heavy.longest_call.max(light.longest_call),
            );
        }
        let [plain, ordered] = outcomes.each_ref().map(total);
        assert!(ordered >= plain * 95 / 100, "{pattern:?}");
        let [plain, ordered] = outcomes.each_ref().map(|it| {
            let split = (it.jobs[0].device_time).div_duration_f64(it.jobs[1].device_time);
            (split / 2.0 - 1.0).abs()
        });
        // One turn is 4% of the lighter job's time.
        assert!(ordered <= plain + 0.05, "{pattern:?}");
    }
}

#[test]
fn a_share_order_keeps_no_call_of_many_readers_for_as_long_as_hadoop_waits() {
    let mut scenario = scenario(small(Walk::Contiguous, false), Policy::SfqD2, Some(Aioli));
    scenario.jobs.iter_mut().for_each(|job| job.streams = 100);
    for job in scenario.run().jobs {
        assert!(job.longest_call < 8 * SECOND, "{job:?}");
    }
}

#[test]
fn a_share_order_keeps_an_array_busy_with_random_calls() {
    let mut array = DiskModel::hard_disk();
    array.channels = 2;
    let run = |order| {
        let contender = Contender::new(Policy::SfqD2, order);
        total(
            &small(Walk::Random, true)
                .scenario(&array, contender, 1)
                .run(),
        )
    };
    let (plain, ordered) = (run(None), run(Some(Aioli)));
    assert!(ordered >= plain * 9 / 10, "{ordered} against {plain}");
}
