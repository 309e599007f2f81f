//! A node's agent, seen from outside.

use std::time::Duration;

use anyhow::{Context, Result};
use ibis_protocol::status::{AgentStatus, STATUS_PATH};
use reqwest::blocking::{Client, Response};

use super::ports::Port;
use crate::{processes, wait_for};

/// The agent that a DataNode starts once IBIS is enabled.
#[derive(Debug)]
pub struct Agent {
    pub(super) address: Port,
    pub(super) http: Client,
}

impl Agent {
    /// Its `host:port` for HTTP.
    pub fn address(&self) -> String {
        self.address.to_string()
    }

    /// What it is doing now.
    pub fn status(&self) -> Result<AgentStatus> {
        Ok(self.get(STATUS_PATH)?.json()?)
    }

    /// Waits until it runs and hears from the broker.
    pub fn wait_until_ready(&self) -> Result<()> {
        wait_for("the agent and the broker", Duration::from_secs(60), || {
            let ready = self.status().is_ok_and(|status| status.broker_connected);
            Ok(ready.then_some(()))
        })
    }

    /// The values of a metric's series that have all of `labels`, whose values need no escaping.
    pub fn series(&self, name: &str, labels: &[(&str, &str)]) -> Result<Vec<f64>> {
        Ok(find_series(&self.metrics()?, name, labels))
    }

    /// All its metrics, in Prometheus's text format.
    pub fn metrics(&self) -> Result<String> {
        Ok(self.get("/metrics")?.text()?)
    }

    /// The sum of [`Agent::series`], which is 0 if there are none.
    pub fn metric(&self, name: &str, labels: &[(&str, &str)]) -> Result<f64> {
        Ok(self.series(name, labels)?.iter().sum())
    }

    /// The most memory that it has held.
    pub fn peak_rss_bytes(&self) -> Result<u64> {
        let kib = processes::counter(self.status()?.pid, "status", "VmHWM");
        Ok(kib.context("the agent has gone")? * 1024)
    }

    /// Ends it as a crash would.
    pub fn kill(&self) -> Result<()> {
        processes::kill(self.status()?.pid);
        Ok(())
    }

    fn get(&self, path: &str) -> Result<Response> {
        let response = self.http.get(format!("http://{}{path}", self.address));
        Ok(response.send()?.error_for_status()?)
    }
}

fn find_series(text: &str, name: &str, labels: &[(&str, &str)]) -> Vec<f64> {
    let value_of = |line: &str| {
        let (series, value) = line.rsplit_once(' ')?;
        let mut parts = series.split(['{', ',', '}']);
        let named = parts.next()? == name;
        let has = |(key, value): &(&str, &str)| {
            parts
                .clone()
                .any(|part| part == format!("{key}=\"{value}\""))
        };
        (named && labels.iter().all(has)).then(|| value.parse::<f64>().ok())?
    };
    text.lines().filter_map(value_of).collect()
}

#[test]
fn finds_only_the_series_asked_for() {
    let text = "# HELP a 9\na{t=\"x\",d=\"r\"} 1\na{t=\"x\",d=\"w\"} 2\na{t=\"xy\"} 4\nab 8\n";
    assert_eq!(find_series(text, "a", &[]), [1.0, 2.0, 4.0]);
    assert_eq!(find_series(text, "a", &[("t", "x")]), [1.0, 2.0]);
    assert_eq!(find_series(text, "a", &[("d", "w"), ("t", "x")]), [2.0]);
    assert_eq!(find_series(text, "ab", &[]), [8.0]);
    assert!(find_series(text, "b", &[]).is_empty());
}
