//! Reading a report so that one bad application does not cost the others their weights.

use ibis_protocol::broker::Application;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::text::printable;

pub(crate) const MAX_REPORT_BYTES: usize = 32 << 20;
/// YARN's own default limit is 10,000.
pub(crate) const MAX_APPLICATIONS: usize = 100_000;

#[derive(Debug, Default)]
pub(crate) struct Report {
    pub applications: Vec<Application>,
    /// Why the first entry that was left out could not be read.
    pub complaint: Option<String>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum BadReport {
    #[error("expected JSON such as {{\"applications\": []}}: {0}")]
    Malformed(String),
    #[error("a report may hold at most {MAX_APPLICATIONS} applications")]
    TooMany,
}

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow)]
    applications: Vec<&'a RawValue>,
}

pub(crate) fn parse(body: &[u8]) -> Result<Report, BadReport> {
    let text = String::from_utf8_lossy(body);
    let envelope: Envelope = serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|error| BadReport::Malformed(printable(&error.to_string())))?;
    if envelope.applications.len() > MAX_APPLICATIONS {
        return Err(BadReport::TooMany);
    }
    let mut report = Report::default();
    for entry in envelope.applications {
        match serde_json::from_str(entry.get()) {
            Ok(application) => report.applications.push(application),
            Err(error) => {
                report.complaint.get_or_insert_with(|| {
                    let (entry, error) = (printable(entry.get()), printable(&error.to_string()));
                    format!("left out the application {entry}: {error}")
                });
            }
        }
    }
    Ok(report)
}
