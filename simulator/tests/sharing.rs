//! The shipped scheduler on modelled disks: the cases that it is built for.

use std::time::Duration;

use ibis_scheduler::{
    Direction::{Read, Write},
    Policy, Prior,
};
use ibis_simulator::{DiskModel, Job, Outcome, Scenario};

const MIB: u64 = 1 << 20;
const SECOND: Duration = Duration::from_secs(1);

fn on_hard_disk(jobs: Vec<Job>) -> Scenario {
    Scenario::new(DiskModel::hard_disk(), jobs)
}

#[track_caller]
fn assert_split(outcome: &Outcome, asked: f64) {
    let got = outcome.jobs[0].bytes as f64 / outcome.jobs[1].bytes as f64;
    assert!(
        (got / asked - 1.0).abs() < 0.05,
        "asked {asked}:1, got {got:.2}:1"
    );
}

#[test]
fn one_synchronous_stream_gets_its_share_against_six() {
    for disk in [DiskModel::hard_disk(), DiskModel::ssd()] {
        for direction in [Read, Write] {
            for weight in [1, 2, 8, 32] {
                let mut jobs = vec![Job::new(weight, direction, 1), Job::new(1, direction, 6)];
                jobs[0].file_bytes = 1 << 40;
                let mut scenario = Scenario::new(disk.clone(), jobs);
                // Writers' budgets grow while the depth is being learned.
                scenario.measured = SECOND * 20..SECOND * if disk.channels == 1 { 140 } else { 50 };
                assert_split(&scenario.run(), weight.into());
            }
        }
    }
}

#[test]
fn fixed_depth_is_fair_too_and_fifo_is_not() {
    let mut scenario = on_hard_disk(vec![Job::new(8, Read, 1), Job::new(1, Read, 6)]);
    scenario.tuning.policy = Policy::SfqD;
    scenario.tuning.depth = 3;
    let outcome = scenario.run();
    assert_split(&outcome, 8.0);
    assert_eq!(outcome.depth, 3);
    scenario.tuning.policy = Policy::Fifo;
    assert_split(&scenario.run(), 1.0 / 6.0);
}

#[test]
fn depth_follows_the_device() {
    let jobs = vec![Job::new(1, Read, 6), Job::new(1, Read, 6)];
    assert!(on_hard_disk(jobs.clone()).run().depth <= 3);
    assert!(Scenario::new(DiskModel::ssd(), jobs).run().depth >= 4);
}

#[test]
fn pauses_between_blocks_do_not_cost_a_job_its_share() {
    let mut pausing = Job::new(4, Read, 1);
    pausing.gap = SECOND / 4;
    assert_split(
        &on_hard_disk(vec![pausing, Job::new(1, Read, 6)]).run(),
        4.0,
    );
}

#[test]
fn small_files_do_not_escape_the_dirty_budget() {
    let mut small = Job::new(1, Write, 6);
    small.file_bytes = 256 << 10;
    // Only reads teach the scheduler what a seek costs.
    let mut teacher = random_reader(4, 1);
    teacher.lifetime.end = SECOND * 2;
    let outcome = on_hard_disk(vec![Job::new(4, Write, 1), small, teacher]).run();
    let got = outcome.jobs[0]
        .device_time
        .div_duration_f64(outcome.jobs[1].device_time);
    assert!((3.7..4.5).contains(&got), "{got}");
    assert!(outcome.jobs[1].peak_backlog_bytes < 90 * MIB);
}

#[test]
fn cached_data_is_free() {
    let mut cached = Job::new(1, Read, 1);
    cached.cached = true;
    cached.cpu_bytes_per_s = 200 * MIB;
    let outcome = on_hard_disk(vec![cached, Job::new(1000, Read, 6)]).run();
    assert_eq!(outcome.jobs[0].bytes / 60 / MIB, 200);
    assert_eq!(outcome.jobs[0].longest_stall, Duration::ZERO);
}

#[test]
fn a_share_that_is_not_used_is_lent() {
    let mut slow = Job::new(1000, Read, 1);
    slow.cpu_bytes_per_s = 5 * MIB;
    let outcome = on_hard_disk(vec![slow, Job::new(1, Read, 6)]).run();
    assert!(outcome.jobs[0].bytes > 290 * MIB);
    assert!(outcome.jobs[1].bytes > 35 * 60 * MIB);
}

#[test]
fn a_lone_job_is_left_alone() {
    let outcome = on_hard_disk(vec![Job::new(1, Read, 4)]).run();
    assert_eq!(outcome.jobs[0].longest_stall, Duration::ZERO);

    let mut burst = Job::new(1, Write, 1);
    burst.lifetime = SECOND * 10..SECOND * 10 + SECOND / 10;
    let outcome = on_hard_disk(vec![burst]).run();
    assert_eq!(outcome.jobs[0].longest_stall, Duration::ZERO);
    assert_eq!(outcome.jobs[0].peak_backlog_bytes, outcome.jobs[0].bytes);
}

#[test]
fn alone_a_tenant_that_gives_way_reads_in_turns_and_writes_freely_and_loses_nothing() {
    let run = |direction, gives_way| {
        let mut upkeep = Job::new(1, direction, 4);
        upkeep.terms.gives_way = gives_way;
        on_hard_disk(vec![upkeep]).run().jobs.remove(0)
    };
    let (free, paced) = (run(Read, false), run(Read, true));
    assert!(paced.longest_stall > free.longest_stall);
    // The model has no readahead, so free reads seek far more than they would, and are no yardstick.
    let full_bytes = 60 * DiskModel::hard_disk().bytes_per_s;
    assert!(paced.bytes > full_bytes * 95 / 100, "{}", paced.bytes);
    assert_eq!(run(Write, true), run(Write, false));
}

#[test]
fn a_lone_writer_s_backlog_is_seconds_of_disk_time_and_less_beside_other_jobs() {
    let mut scenario = on_hard_disk(vec![Job::new(1, Write, 2)]);
    let peak_mib = |scenario: &Scenario| scenario.run().jobs[0].peak_backlog_bytes / MIB;
    assert!((250..420).contains(&peak_mib(&scenario)));
    scenario.tuning.rivals_expected = true;
    assert!((30..80).contains(&peak_mib(&scenario)));
}

#[test]
fn a_light_rival_that_stays_has_a_lone_writer_s_backlog_drained_and_one_that_passes_does_not() {
    let backlog_mib = |stay: Duration, after: Duration| {
        let mut rival = Job::new(32, Write, 1);
        (rival.file_bytes, rival.gap) = (MIB / 16, SECOND / 5);
        rival.lifetime = SECOND * 20..SECOND * 20 + stay;
        let mut scenario = on_hard_disk(vec![Job::new(1, Write, 2), rival]);
        scenario.measured = SECOND * 20 + after..SECOND * 20 + after + SECOND / 4;
        scenario.run().jobs[0].peak_backlog_bytes / MIB
    };
    let before = backlog_mib(Duration::ZERO, Duration::ZERO);
    let (passed, stayed) = (
        backlog_mib(SECOND / 3, SECOND * 3 / 2),
        backlog_mib(SECOND * 9, SECOND * 4),
    );
    assert!(passed + 20 > before, "{passed} of {before}");
    assert!(stayed + 120 < before, "{stayed} of {before}");
}

#[test]
fn a_rival_gets_its_share_within_a_second_of_coming() {
    for direction in [Read, Write] {
        let mut late = Job::new(1, Read, 1);
        late.lifetime.start = SECOND * 20;
        let mut scenario = on_hard_disk(vec![late, Job::new(1, direction, 6)]);
        scenario.measured = SECOND * 21..SECOND * 41;
        let outcome = scenario.run();
        assert_split(&outcome, 1.0);
        assert!(outcome.jobs[1].longest_stall < SECOND);
    }
}

#[test]
fn nobody_waits_while_enforcement_is_off() {
    let mut scenario = on_hard_disk(vec![Job::new(1, Read, 2), Job::new(9, Write, 1)]);
    scenario.tuning.enforce = false;
    for job in scenario.run().jobs {
        assert_eq!(
            (job.longest_stall, job.peak_backlog_bytes),
            (Duration::ZERO, 0)
        );
    }
}

fn random_reader(weight: u32, streams: usize) -> Job {
    let mut job = Job::new(weight, Read, streams);
    job.random_call_bytes = Some(4096);
    job
}

fn mib_per_s(outcome: &Outcome, job: usize) -> f64 {
    outcome.jobs[job].bytes as f64 / (60 * MIB) as f64
}

#[test]
fn sharing_costs_a_hard_disk_little() {
    for direction in [Read, Write] {
        let outcome =
            on_hard_disk(vec![Job::new(2, direction, 1), Job::new(1, direction, 6)]).run();
        assert!(
            mib_per_s(&outcome, 0) + mib_per_s(&outcome, 1) > 56.0,
            "{outcome:?}"
        );
        assert!(
            direction == Write || (7..=9).contains(&outcome.seek.as_millis()),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_seeky_job_gets_its_share_of_disk_time_and_no_more() {
    for (weight, threads) in [(1, 32), (1, 1), (4, 1)] {
        let outcome =
            on_hard_disk(vec![random_reader(weight, threads), Job::new(1, Read, 2)]).run();
        let got = outcome.jobs[0]
            .device_time
            .div_duration_f64(outcome.jobs[1].device_time);
        assert!(
            (got / f64::from(weight) - 1.0).abs() < 0.1,
            "{threads} at {weight}:1 got {got}"
        );
    }
}

#[test]
fn slots_by_size_let_small_requests_past_large_ones() {
    let mut scenario = Scenario::new(
        DiskModel::ssd(),
        vec![random_reader(1, 16), Job::new(1, Read, 6)],
    );
    scenario.measured = SECOND * 2..SECOND * 6;
    (scenario.tuning.policy, scenario.tuning.depth) = (Policy::SfqD, 3);
    let by_size = scenario.run().jobs[0].bytes;
    scenario.tuning.slots_by_size = false;
    assert!(by_size > scenario.run().jobs[0].bytes);
}

#[test]
fn a_latency_target_is_met_beside_streams() {
    let mut paced = random_reader(1, 1);
    paced.gap = SECOND / 10;
    let mut scenario = on_hard_disk(vec![paced, Job::new(1, Read, 6)]);
    assert!(scenario.run().jobs[0].longest_call > SECOND / 20);
    scenario.jobs[0].terms.latency = Some(Duration::from_millis(40));
    let outcome = scenario.run();
    assert!(
        outcome.jobs[0].longest_call < Duration::from_millis(45),
        "{outcome:?}"
    );
    assert!(mib_per_s(&outcome, 1) > 45.0, "{outcome:?}");
}

#[test]
fn a_limit_holds_even_on_an_idle_disk() {
    for direction in [Read, Write] {
        for (streams, rivals) in [(1, 0), (12, 0), (3, 2)] {
            let mut limited = Job::new(100, direction, streams);
            limited.terms.limit_bytes_per_s = Some(5 * MIB);
            let outcome = on_hard_disk(vec![limited, Job::new(1, direction, rivals)]).run();
            assert!(
                (mib_per_s(&outcome, 0) - 5.0).abs() < 0.1,
                "{streams}: {outcome:?}"
            );
            assert!(rivals == 0 || mib_per_s(&outcome, 1) > 35.0, "{outcome:?}");
        }
    }
}

#[test]
fn a_minimum_rate_holds_whatever_the_weight() {
    for direction in [Read, Write] {
        let mut light = Job::new(1, direction, 2);
        light.terms.floor_bytes_per_s = Some(20 * MIB);
        let outcome = on_hard_disk(vec![light, Job::new(1000, direction, 6)]).run();
        assert!((mib_per_s(&outcome, 0) - 20.0).abs() < 0.6, "{outcome:?}");
        assert!(mib_per_s(&outcome, 1) > 30.0, "{outcome:?}");
    }
}

#[test]
fn tenants_run_freely_on_a_disk_with_time_to_spare() {
    let mut slow = Job::new(1, Read, 1);
    slow.cpu_bytes_per_s = 10 * MIB;
    slow.lifetime.start = SECOND * 5;
    let outcome = Scenario::new(DiskModel::ssd(), vec![slow.clone(), slow]).run();
    assert_eq!(outcome.jobs[1].longest_stall, Duration::ZERO);
}

#[test]
fn a_wrong_profile_is_no_cap() {
    for (disk, mib) in [(DiskModel::hard_disk(), 60.0), (DiskModel::ssd(), 500.0)] {
        for error in [0.1, 10.0] {
            let mut prior = Prior::default();
            prior.bytes_per_s = (mib * error) as u64 * MIB;
            prior.seek = disk.seek.mul_f64(error);
            prior.read_reference = Duration::from_secs_f64(2.0 * error / mib);
            let mut scenario = Scenario::new(
                disk.clone(),
                vec![Job::new(4, Read, 6), Job::new(1, Read, 6)],
            );
            scenario.tuning.prior = Some(prior);
            scenario.measured = SECOND * 30..SECOND * 90;
            let outcome = scenario.run();
            assert_split(&outcome, 4.0);
            assert!(
                mib_per_s(&outcome, 0) + mib_per_s(&outcome, 1) > 0.9 * mib,
                "{error}: {outcome:?}"
            );
        }
    }
}

#[test]
fn no_run_outlasts_its_time_on_a_disk_that_is_slower_than_its_profile() {
    let mut prior = Prior::default();
    prior.bytes_per_s = 600 * MIB;
    let mut scenario = on_hard_disk(vec![Job::new(1, Read, 1), Job::new(1, Read, 1)]);
    scenario
        .jobs
        .iter_mut()
        .for_each(|job| job.file_bytes = 1 << 40);
    scenario.tuning.prior = Some(prior);
    scenario.measured = Duration::ZERO..10 * SECOND;
    for job in scenario.run().jobs {
        assert!(job.longest_stall < SECOND, "{job:?}");
    }
}

#[test]
fn a_heavy_newcomer_slows_a_writer_that_had_a_large_budget_but_never_stops_it() {
    let mut late = Job::new(32, Read, 1);
    late.lifetime.start = SECOND * 20;
    let mut scenario = on_hard_disk(vec![Job::new(1, Write, 6), Job::new(1, Read, 1), late]);
    scenario.measured = SECOND * 22..SECOND * 52;
    let writer = &scenario.run().jobs[0];
    // Its share is 51 MiB, and it may have been a run ahead.
    assert!(writer.bytes > 36 * MIB, "{writer:?}");
}

#[test]
fn a_minimum_rate_below_a_job_s_share_buys_nothing() {
    let mut jobs = vec![Job::new(32, Read, 1), Job::new(1, Read, 1)];
    jobs[1].terms.floor_bytes_per_s = Some(64 << 10);
    let mut scenario = on_hard_disk(jobs);
    scenario.measured.end = SECOND * 400;
    let outcome = scenario.run();
    assert!(
        outcome.jobs[0].bytes > 30 * outcome.jobs[1].bytes,
        "{outcome:?}"
    );
}

#[test]
fn a_log_never_waits_behind_its_own_job_s_other_writers() {
    let mut store = Job::new(1, Write, 4);
    store.logs = 1;
    let outcome = on_hard_disk(vec![store, Job::new(4, Write, 6)]).run();
    assert_eq!(outcome.jobs[0].longest_log_wait, Duration::ZERO);
    assert_split(&outcome, 0.25);
}

#[test]
fn passing_for_logs_gains_nothing() {
    let mut posing = Job::new(1, Write, 30);
    posing.logs = 30;
    let mut scenario = on_hard_disk(vec![posing, Job::new(8, Write, 1)]);
    scenario.measured = SECOND * 40..SECOND * 160;
    let outcome = scenario.run();
    assert!(
        outcome.jobs[0].bytes * 15 < outcome.jobs[1].bytes * 2,
        "{outcome:?}"
    );
}

#[test]
fn an_exempt_job_never_waits() {
    for direction in [Read, Write] {
        let mut exempt = Job::new(1, direction, 2);
        exempt.terms.exempt = true;
        exempt.terms.limit_bytes_per_s = Some(MIB);
        let outcome = on_hard_disk(vec![exempt, Job::new(1000, direction, 6)]).run();
        assert_eq!(outcome.jobs[0].longest_stall, Duration::ZERO);
        assert!(outcome.jobs[1].longest_stall > Duration::ZERO);
    }
}

#[test]
fn service_is_counted_once_with_or_without_turns() {
    for direction in [Read, Write] {
        for rivals in [0, 2] {
            let jobs = vec![Job::new(1, direction, 1), Job::new(1, direction, rivals)];
            let mut scenario = on_hard_disk(jobs);
            scenario.measured.start = Duration::ZERO;
            let job = &scenario.run().jobs[0];
            let counted = job.cost_served as f64 / job.bytes as f64;
            assert!((0.99..1.03).contains(&counted), "{job:?}");
        }
    }
}

#[test]
fn the_kernel_s_own_write_back_does_not_bend_a_split() {
    for (weight, period) in [(8, 2), (8, 30), (32, 30)] {
        let mut jobs = vec![Job::new(weight, Write, 1), Job::new(1, Write, 6)];
        jobs[0].file_bytes = 1 << 40;
        jobs[0].cpu_bytes_per_s = 150 * MIB;
        let mut scenario = on_hard_disk(jobs);
        scenario.flusher = Some(SECOND * period);
        scenario.measured = SECOND * 20..SECOND * 260;
        assert_split(&scenario.run(), weight.into());
    }
}

#[test]
fn a_heavy_writer_that_stalls_now_and_then_keeps_its_share() {
    let mut stalling = Job::new(32, Write, 1);
    (stalling.file_bytes, stalling.gap) = (512 * MIB, SECOND * 9 / 10);
    let mut scenario = on_hard_disk(vec![stalling, Job::new(1, Write, 6)]);
    scenario.measured = SECOND * 20..SECOND * 260;
    assert_split(&scenario.run(), 32.0);
}
