//! Reading a report so that one bad application does not cost the others their weights.

use ibis_protocol::broker::{Application, Queue};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::text::{clip, printable};

pub(crate) const MAX_REPORT_BYTES: usize = 32 << 20;
/// YARN's own default limit is 10,000.
pub(crate) const MAX_APPLICATIONS: usize = 100_000;

#[derive(Debug, Default)]
pub(crate) struct Report {
    pub applications: Vec<Application>,
    pub queues: Vec<Queue>,
    pub nodes: Vec<String>,
    /// Why the first entry that was left out could not be read.
    pub complaint: Option<String>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum BadReport {
    #[error("expected JSON such as {{\"applications\": []}}: {0}")]
    Malformed(String),
    #[error("a report may hold at most {MAX_APPLICATIONS} applications, queues or nodes")]
    TooMany,
}

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow)]
    applications: Vec<&'a RawValue>,
    #[serde(default)]
    queues: Vec<Queue>,
    #[serde(default)]
    nodes: Vec<String>,
}

/// All of an unreadable entry that may be logged, since the rest may hold its secrets.
#[derive(Deserialize)]
struct Named {
    id: String,
}

pub(crate) fn parse(body: &[u8]) -> Result<Report, BadReport> {
    let text = String::from_utf8_lossy(body);
    let envelope: Envelope = serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|error| BadReport::Malformed(printable(&error.to_string())))?;
    let counts = [
        envelope.applications.len(),
        envelope.queues.len(),
        envelope.nodes.len(),
    ];
    if counts.iter().any(|&count| count > MAX_APPLICATIONS) {
        return Err(BadReport::TooMany);
    }
    let queues = envelope.queues.into_iter().map(|queue| Queue {
        path: clip(&queue.path),
        ..queue
    });
    let mut report = Report {
        queues: queues.collect(),
        nodes: envelope.nodes,
        ..Report::default()
    };
    for entry in envelope.applications {
        match serde_json::from_str(entry.get()) {
            Ok(application) => report.applications.push(application),
            Err(error) => {
                report.complaint.get_or_insert_with(|| {
                    let id = serde_json::from_str::<Named>(entry.get()).map(|it| printable(&it.id));
                    let (id, column) = (id.unwrap_or_default(), error.column());
                    format!(
                        "left out the application \"{id}\", whose entry is wrong at column {column}"
                    )
                });
            }
        }
    }
    Ok(report)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_entries_cost_only_themselves_and_give_no_secret_away() {
        let body = r#"{"applications": [{"id": "application_1_4", "secrets": "hush"}, 7,
            {"id": "nonsense"}, {"id": "application_1_3", "name": "\ud800"}, {"id": "application_1_2"}]}"#;
        let report = parse(body.as_bytes()).unwrap();
        let ids = Vec::from_iter(report.applications.iter().map(|it| it.id.to_string()));
        assert_eq!(ids, ["application_1_0002"]);
        let complaint = report.complaint.unwrap();
        assert!(
            complaint.contains("application_1_4") && !complaint.contains("hush"),
            "{complaint}"
        );
    }
}
