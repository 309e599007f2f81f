//! What the broker's books remember, and when they forget.

use std::time::Duration;

use ibis_scheduler::cluster::{Books, Report, Service, Usage};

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
