//! What the broker's books remember, and when they forget.

use std::time::Duration;

use ibis_scheduler::cluster::{Books, Draw, Report, Service, Usage};

const SECOND: Duration = Duration::from_secs(1);
const JOB: &str = "job";

/// From a node that started at time zero.
fn tell(books: &mut Books<&str>, now: Duration, (node, sequence): (u64, u64), bytes: u64) {
    let usage = Usage {
        bytes_per_s: 10,
        disks: 1,
        ..Usage::default()
    };
    let report = Report {
        node,
        sequence,
        age: now,
        patience: Duration::ZERO,
        capacity_bytes_per_s: 1000,
        tenants: vec![
            (
                JOB,
                Service {
                    stay: 0,
                    bytes,
                    usage
                }
            );
            2
        ],
    };
    books.on_report(now, report).unwrap();
}

/// The job's bytes and rate.
fn totals(books: &mut Books<&str>, now: Duration) -> Option<(u64, u64)> {
    books.on_tick(now);
    books.totals(&JOB).map(|it| (it.bytes, it.bytes_per_s))
}

#[test]
fn a_dead_agent_stops_counting_and_is_then_forgotten_with_its_job() {
    let mut books = Books::new(Duration::ZERO);
    tell(&mut books, SECOND, (1, 1), 100);
    assert_eq!(totals(&mut books, SECOND * 2), Some((100, 10)));
    assert_eq!(totals(&mut books, SECOND * 6), Some((100, 0)));
    assert_eq!(books.is_live(1), Some(false));
    assert_eq!(totals(&mut books, SECOND * 700), None);
    assert_eq!(books.is_live(1), None);
}

#[test]
fn an_agent_that_was_forgotten_is_not_counted_again() {
    let mut books = Books::new(Duration::ZERO);
    tell(&mut books, SECOND, (1, 1), 100);
    tell(&mut books, SECOND * 500, (2, 1), 5);
    assert_eq!(totals(&mut books, SECOND * 700), Some((105, 0)));
    tell(&mut books, SECOND * 701, (1, 2), 100);
    tell(&mut books, SECOND * 702, (1, 3), 120);
    assert_eq!(totals(&mut books, SECOND * 702), Some((125, 10)));
}

#[test]
fn a_restarted_agent_s_last_words_add_bytes_but_no_rate() {
    let mut books = Books::new(Duration::ZERO);
    tell(&mut books, SECOND, (1, 1), 100);
    tell(&mut books, SECOND * 2, (2, 1), 5);
    books.supersede(SECOND * 2, 1);
    tell(&mut books, SECOND * 3, (1, 2), 110);
    tell(&mut books, SECOND * 3, (1, 1), 100);
    assert_eq!(totals(&mut books, SECOND * 3), Some((115, 10)));
}

/// Two roomy nodes each give `delivery(part)` of a floor of 1000, for a minute.
/// Returns the job's last rate, what it is told that it can have, and a node's part.
fn floor_after_a_minute(pressing: bool, delivery: impl Fn(f64) -> f64) -> (u64, Option<u64>, f64) {
    let (mut books, mut part) = (Books::new(Duration::ZERO), 500.0);
    for sequence in 1..60 {
        let (now, used_bytes_per_s) = (SECOND * sequence, delivery(part) as u64);
        let usage = Usage {
            cost_per_s: used_bytes_per_s,
            disks: 1,
            waiting: pressing,
            floor: Some(Draw {
                whole_bytes_per_s: 1000,
                used_bytes_per_s,
                pressing,
            }),
            ..Usage::default()
        };
        for node in [1, 2] {
            let report = Report {
                node,
                sequence: sequence.into(),
                age: now,
                patience: Duration::ZERO,
                capacity_bytes_per_s: 10_000,
                tenants: vec![(
                    JOB,
                    Service {
                        usage,
                        ..Service::default()
                    },
                )],
            };
            books.on_report(now, report).unwrap();
        }
        books.on_tick(now);
        part = 1000.0 * books.standings(1).next().unwrap().1.floor_part.unwrap();
    }
    let totals = books.totals(&JOB).unwrap();
    (totals.cost_per_s, totals.reduced_floor_bytes_per_s, part)
}

#[test]
fn a_floor_s_shortfall_is_made_up_only_for_a_job_that_presses() {
    let (rate, reduced, _) = floor_after_a_minute(true, |part| 0.88 * part);
    assert!(rate.abs_diff(1000) < 10 && reduced.is_none(), "{rate}");
    assert_eq!(floor_after_a_minute(false, |_| 100.0), (200, None, 500.0));
}

#[test]
fn a_floor_that_the_job_s_own_disks_cannot_give_is_reported_and_its_credit_bounded() {
    assert_eq!(
        floor_after_a_minute(true, |_| 100.0),
        (200, Some(200), 600.0)
    );
}
