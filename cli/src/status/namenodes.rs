//! NameNodes' call queues as text.

use ibis_protocol::metadata::{NameNodeStatus, QueueState};

use crate::show::{percent, printable, table};

/// `--json` has the quieter callers.
const MAX_ROWS: usize = 20;

pub fn render(status: &NameNodeStatus) -> String {
    let report = &status.report;
    let state = match report.state {
        _ if !status.answering => "not answering".to_owned(),
        QueueState::Sharing => format!(
            "jobs take turns, on {} of {} handlers; {} calls wait",
            report.depth, report.handlers, report.waiting
        ),
        QueueState::SwitchedOff => "only counting".to_owned(),
        QueueState::Stale => "only counting, until it has fresh weights".to_owned(),
    };
    let node = printable(&report.node);
    let heading = format!("\nNameNode {node}:{}: {state}\n", report.port);
    if !status.answering || report.callers.is_empty() {
        return heading;
    }
    let seconds = report.interval_ms.max(1) as f64 / 1e3;
    let callers = report.callers.iter();
    let served: f64 = callers.map(|it| it.recent.served_us as f64).sum();
    let rows = report.callers.iter().take(MAX_ROWS).map(|caller| {
        let recent = caller.recent;
        let each = |us: u64| format!("{:.2} ms", us as f64 / 1e3 / recent.calls.max(1) as f64);
        [
            caller.name.to_string(),
            ((caller.weight * 1e3).round() / 1e3).to_string(),
            format!("{:.0}", recent.calls as f64 / seconds),
            percent(recent.served_us as f64 / served),
            each(recent.served_us),
            each(recent.waited_us),
            caller.waiting.to_string(),
            caller.total.refused.to_string(),
        ]
    });
    let header = [
        "CALLER", "WEIGHT", "CALLS/S", "SHARE", "COST", "WAIT", "QUEUED", "BACKOFFS",
    ];
    heading + &table(header, rows)
}

#[test]
fn a_caller_s_row_has_its_last_second_and_keeps_names_as_text() {
    let used = serde_json::json!({"calls": 500, "refused": 3, "served_us": 250_000, "waited_us": 2_000_000});
    let status = serde_json::from_value(serde_json::json!({"answering": true, "report": {
        "node": "nn", "port": 8020, "age_ms": 1, "terms_tag": 1, "state": "sharing",
        "handlers": 10, "depth": 3, "waiting": 60, "interval_ms": 2000,
        "callers": [{
            "name": {"tenant": "application_1_0002", "user": "e\u{1b}", "unconfirmed": true},
            "weight": 0.5, "waiting": 60, "total": used, "recent": used,
        }],
    }}));
    let expected = "
NameNode nn:8020: jobs take turns, on 3 of 10 handlers; 60 calls wait
  CALLER                              WEIGHT  CALLS/S  SHARE  COST     WAIT     QUEUED  BACKOFFS
  application_1_0002 (claimed by e\u{fffd})  0.5     250      100%   0.50 ms  4.00 ms  60      3
";
    assert_eq!(render(&status.unwrap()), expected);
}
