//! Fetching with Maven.

use std::fs;
use std::process::Command;

use anyhow::Result;

use super::cache::Fetch;
use crate::prerequisites::MVN;

/// Runs `goal` on `pom`, with each of `properties` defined.
pub(super) fn run(fetch: &Fetch, pom: &str, goal: &str, properties: &[(&str, &str)]) -> Result<()> {
    fs::write(fetch.dir.join("pom.xml"), pom)?;
    let definitions = properties.iter();
    let definitions = definitions.map(|(name, value)| format!("-D{name}={value}"));
    let mut maven = Command::new(MVN.find()?);
    fetch.run(maven.args(["--batch-mode", goal]).args(definitions))
}
