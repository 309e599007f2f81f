//! Fetching with Maven.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use super::cache::{Entry, Fetch};
use crate::prerequisites::MVN;

/// The cached directory whose `lib` has the dependencies of `pom`, with `${release}` as `version`.
pub(crate) fn jars(product: &str, version: &str, layout: u32, pom: &str) -> Result<PathBuf> {
    let goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
    let properties = [
        ("release", version),
        ("includeScope", "runtime"),
        ("outputDirectory", "lib"),
        // Two groups may publish one artifact name.
        ("mdep.prependGroupId", "true"),
    ];
    Entry::new(product, version, layout)?.get(|fetch| run(fetch, pom, goal, &properties))
}

/// Runs `goal` on `pom`, with each of `properties` defined.
pub(crate) fn run(fetch: &Fetch, pom: &str, goal: &str, properties: &[(&str, &str)]) -> Result<()> {
    fs::write(fetch.dir.join("pom.xml"), pom)?;
    let definitions = properties.iter();
    let definitions = definitions.map(|(name, value)| format!("-D{name}={value}"));
    let mut maven = Command::new(MVN.find()?);
    fetch.run(maven.args(["--batch-mode", goal]).args(definitions))
}
