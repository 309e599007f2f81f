//! The NameNodes' figures in Prometheus's text format. docs/metadata.md lists them.

use ibis_protocol::metadata::{CallerReport, NameNodeStatus, QueueState};
use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

use super::name_of;

type Series<T> = (&'static str, &'static str, fn(&T) -> f64);

const OF_QUEUES: [Series<NameNodeStatus>; 5] = [
    ("up", "Whether its reports still come.", |it| {
        it.answering.into()
    }),
    ("sharing", "Whether it orders calls by weight.", |it| {
        (it.answering && it.report.state == QueueState::Sharing).into()
    }),
    ("handlers", "Its handler threads.", |it| {
        it.report.handlers.into()
    }),
    ("depth", "How many of jobs' calls may run at once.", |it| {
        it.report.depth.into()
    }),
    ("queued_calls", "The calls in its queue.", |it| {
        it.report.waiting.into()
    }),
];

const OF_CALLERS: [Series<CallerReport>; 4] = [
    ("calls_total", "Calls that have run.", |it| {
        it.total.calls as f64
    }),
    (
        "backoffs_total",
        "Calls that were told to back off.",
        |it| it.total.refused as f64,
    ),
    ("served_seconds_total", "What calls have cost.", |it| {
        it.total.served_us as f64 / 1e6
    }),
    ("waited_seconds_total", "Calls' time in the queue.", |it| {
        it.total.waited_us as f64 / 1e6
    }),
];

pub(super) fn render(queues: &[NameNodeStatus]) -> Result<String> {
    let registry = Registry::new();
    let opts = |name: &str, help: &str| Opts::new(format!("ibis_namenode_{name}"), help);
    for (name, help, value) in OF_QUEUES {
        let gauge = GaugeVec::new(opts(name, help), &["namenode"])?;
        for queue in queues {
            (gauge.with_label_values(&[name_of(&queue.report)])).set(value(queue));
        }
        registry.register(Box::new(gauge))?;
    }
    for (name, help, value) in OF_CALLERS {
        let counter = CounterVec::new(opts(name, help), &["namenode", "tenant", "user"])?;
        for queue in queues.iter().filter(|it| it.answering) {
            let namenode = name_of(&queue.report);
            for caller in &queue.report.callers {
                let labels: [&str; 3] = [&namenode, caller.name.tenant.as_str(), &caller.name.user];
                counter.with_label_values(&labels).inc_by(value(caller));
            }
        }
        registry.register(Box::new(counter))?;
    }
    TextEncoder::new().encode_to_string(&registry.gather())
}
