//! The table of running jobs. No clock and no I/O.

use std::collections::BTreeMap;

use ibis_protocol::{
    ApplicationId,
    broker::{Job, JobTable},
};

use crate::{
    grant::{Limits, grant},
    report::Report,
    text::clip,
};

pub(crate) struct Table {
    limits: Limits,
    jobs: BTreeMap<ApplicationId, Job>,
    complaint: Option<String>,
}

impl Table {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            jobs: BTreeMap::new(),
            complaint: None,
        }
    }

    /// Takes a report in place of the last one. Returns the warnings that are new, for the log.
    pub fn replace(&mut self, report: Report) -> Vec<String> {
        let mut news = Vec::new();
        if report.complaint != self.complaint {
            news.extend(report.complaint.clone());
            self.complaint = report.complaint;
        }
        let mut jobs = BTreeMap::new();
        for application in report.applications {
            let grant = grant(&application, self.limits);
            jobs.entry(application.id).or_insert(Job {
                id: application.id,
                name: clip(&application.name),
                user: clip(&application.user),
                queue: clip(&application.queue),
                weight: grant.weight,
                warnings: grant.warnings,
            });
        }
        for (id, job) in &jobs {
            let said = self.jobs.get(id).map_or(&[][..], |job| &job.warnings);
            let fresh = job.warnings.iter().filter(|line| !said.contains(line));
            news.extend(fresh.map(|line| format!("{id}: {line}")));
        }
        self.jobs = jobs;
        news
    }

    pub fn snapshot(&self) -> JobTable {
        JobTable {
            default_weight: self.limits.default,
            jobs: self.jobs.values().cloned().collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use ibis_protocol::Weight;

    use super::*;
    use crate::report::parse;

    fn table() -> Table {
        Table::new(Limits {
            default: Weight::ONE,
            max: "1000".parse().unwrap(),
        })
    }

    fn put(table: &mut Table, entries: &str) -> Vec<String> {
        let body = format!(r#"{{"applications": [{entries}]}}"#);
        table.replace(parse(body.as_bytes()).unwrap())
    }

    #[test]
    fn each_warning_is_news_once() {
        let mut table = table();
        let tagged = r#"{"id": "application_1_1", "tags": ["ibis.weight=x"]"#;
        let news = put(&mut table, &format!("{tagged}}}"));
        assert_eq!(news.len(), 1);
        assert!(news[0].starts_with("application_1_0001: tag ibis.weight=x"));

        let later = format!(r#"{tagged}, "settings": {{"ibis.job.wieght": "2"}}}}"#);
        assert_eq!(put(&mut table, &later).len(), 1);
        assert_eq!(put(&mut table, &later).len(), 0);
        assert_eq!(table.snapshot().jobs[0].warnings.len(), 2);
    }

    #[test]
    fn bad_entries_cost_only_themselves() {
        let mut table = table();
        let entries = r#"{"id": "nonsense"}, 7, {"id": "application_1_3", "name": "\ud800"},
            {"id": "application_1_10"}, {"id": "application_1_2"}, {"id": "application_1_2"}"#;
        let news = put(&mut table, entries);
        assert!(news.len() == 1 && news[0].contains("nonsense"), "{news:?}");
        assert_eq!(put(&mut table, entries).len(), 0);
        let jobs = table.snapshot().jobs;
        let ids: Vec<_> = jobs.iter().map(|job| job.id.to_string()).collect();
        assert_eq!(ids, ["application_1_0002", "application_1_0010"]);
    }

    #[test]
    fn a_job_that_is_no_longer_reported_is_gone() {
        let mut table = table();
        put(&mut table, r#"{"id": "application_1_1"}"#);
        put(&mut table, "");
        assert_eq!(table.snapshot().jobs, []);
    }
}
