//! The shipped scheduler on modelled disks: the cases that it is built for.

use std::time::Duration;

use ibis_scheduler::{
    Direction::{Read, Write},
    Policy,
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
                scenario.measured.end = SECOND * if disk.channels == 1 { 120 } else { 35 };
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
    assert!(on_hard_disk(jobs.clone()).run().depth <= 2);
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
    let outcome = on_hard_disk(vec![Job::new(4, Write, 1), small]).run();
    assert_split(&outcome, 4.0);
    assert!(outcome.jobs[1].peak_backlog_bytes < 32 * MIB);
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
fn a_lone_writer_s_backlog_is_seconds_of_disk_time_and_less_beside_other_jobs() {
    let mut scenario = on_hard_disk(vec![Job::new(1, Write, 2)]);
    let peak_mib = |scenario: &Scenario| scenario.run().jobs[0].peak_backlog_bytes / MIB;
    assert!((150..300).contains(&peak_mib(&scenario)));
    scenario.tuning.rivals_expected = true;
    assert!((30..80).contains(&peak_mib(&scenario)));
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
