//! Scenario files: what to run, checked whole before anything starts.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow, ensure};
use ibis_protocol::Weight;
use serde::Deserialize;
use toml::Spanned;

use super::arm::Role;
use super::cgroups::IoCost;
use super::text::{self, printable};
use crate::prerequisites::BASH;
use crate::processes::output_of;

/// The scenarios that need no file, by name. To add one, put its file in `scenarios/`.
pub const BUILT_IN: &[(&str, &str)] = &[
    (
        "wordcount-teragen",
        include_str!("scenarios/wordcount-teragen.toml"),
    ),
    ("swim-teragen", include_str!("scenarios/swim-teragen.toml")),
    ("q9-terasort", include_str!("scenarios/q9-terasort.toml")),
    ("q21-terasort", include_str!("scenarios/q21-terasort.toml")),
    ("local-hog", include_str!("scenarios/local-hog.toml")),
    (
        "metadata-storm",
        include_str!("scenarios/metadata-storm.toml"),
    ),
];

const MOST_MIB: u64 = 1;
/// Each has a connection and a thread.
const MOST_NODES: usize = 256;
/// Linux passes a program no argument over 128 KiB.
const MOST_SCRIPT_BYTES: usize = 100_000;
const DAY_SECONDS: i64 = 24 * 3600;

/// The file of a built-in scenario.
pub fn built_in(name: &str) -> Option<&'static str> {
    let found = BUILT_IN.iter().find(|(known, _)| *known == name);
    found.map(|(_, text)| *text)
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Scenario {
    #[serde(skip)]
    pub origin: Origin,
    version: Option<Spanned<i64>>,
    #[serde(default)]
    pub about: String,
    /// The jobs compete for the NameNode, and not for disks.
    #[serde(default)]
    pub metadata: bool,
    pub setup: Option<Script>,
    pub before_each: Option<Script>,
    pub after_each: Option<Script>,
    pub cleanup: Option<Script>,
    warm_up_seconds: Option<Within<0, DAY_SECONDS>>,
    timeout_seconds: Option<Within<1, DAY_SECONDS>>,
    pub victim: Job,
    pub hog: Job,
    #[serde(default)]
    pub cgroups: Cgroups,
    pub cluster: Option<Cluster>,
    lab: Option<Spanned<Lab>>,
    pub swim: Option<Spanned<Swim>>,
}

#[derive(Debug, Default)]
pub(super) struct Origin {
    pub name: String,
    /// `None` for a built-in scenario.
    pub file: Option<PathBuf>,
    pub text: String,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Job {
    pub run: Script,
    weight: Option<Weight>,
    /// It does its own I/O on this host, and not through YARN.
    #[serde(default)]
    pub local: bool,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Cgroups {
    pub throttle: Option<Rate>,
    pub throttle_iops: Option<Within<2, 100_000_000>>,
    io_cost_model: Option<Model>,
    io_cost_qos: Option<Qos>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Cluster {
    pub nodes: Spanned<Vec<NodeName>>,
    pub probe: Option<Script>,
    pub kill: Option<Script>,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Lab {
    space_seconds: Option<Within<1, DAY_SECONDS>>,
    pub disk_per_core: Option<Rate>,
    pub cpu_rival: bool,
    pub tpch: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Swim {
    pub trace: Option<PathBuf>,
    pub jobs: Option<Within<1, 10_000>>,
    pub span_seconds: Within<1, DAY_SECONDS>,
    pub load_seconds: Within<1, DAY_SECONDS>,
}

impl Scenario {
    /// Reads a built-in scenario, or else a file.
    pub fn load(name: &Path) -> Result<Self> {
        if let Some(text) = name.to_str().and_then(built_in) {
            return Self::parse(Origin {
                name: name.display().to_string(),
                file: None,
                text: text.to_owned(),
            });
        }
        let names = Vec::from_iter(BUILT_IN.iter().map(|(name, _)| *name)).join(", ");
        ensure!(
            name.exists(),
            "{name:?} is no file, and none of the built-in scenarios: {names}, policies"
        );
        let stem = name.file_stem().context("a scenario file needs a name")?;
        Self::parse(Origin {
            name: stem.to_string_lossy().into_owned(),
            file: Some(name.to_owned()),
            text: text::read(name, MOST_MIB)?,
        })
    }

    fn parse(origin: Origin) -> Result<Self> {
        let scenario: Self = toml::from_str(&origin.text).map_err(|error| {
            origin.refusal(error.span().map_or(0, |it| it.start), error.message())
        })?;
        match scenario.contradiction() {
            Some((at, cause)) => Err(origin.refusal(at, cause)),
            None => Ok(Self { origin, ..scenario }),
        }
    }

    fn contradiction(&self) -> Option<(usize, String)> {
        if let Some(version) = self.version.as_ref().filter(|it| *it.get_ref() != 1) {
            let cause = "this release reads scenarios of version 1";
            return Some((version.span().start, cause.to_owned()));
        }
        let nodes = &self.cluster.as_ref()?.nodes;
        if !(1..=MOST_NODES).contains(&nodes.get_ref().len()) {
            let cause = format!("expected 1 to {MOST_NODES} nodes");
            return Some((nodes.span().start, cause));
        }
        let lab = self.lab.as_ref().map(Spanned::span);
        let only_local = lab.or(self.swim.as_ref().map(Spanned::span))?;
        let cause = "this table is for the local Hadoop, and cannot go with [cluster]";
        Some((only_local.start, cause.to_owned()))
    }

    pub fn job(&self, role: Role) -> &Job {
        match role {
            Role::Victim => &self.victim,
            Role::Hog => &self.hog,
        }
    }

    pub fn weights(&self) -> [Weight; 2] {
        Role::BOTH.map(|role| self.job(role).weight.unwrap_or(Weight::ONE))
    }

    /// How long the hog runs before the victim starts.
    pub fn warm_up(&self) -> Duration {
        Duration::from_secs(self.warm_up_seconds.map_or(30, |it| it.0))
    }

    /// For the victim, and for each script.
    pub fn timeout(&self) -> Duration {
        Duration::from_secs(self.timeout_seconds.map_or(3600, |it| it.0))
    }

    /// The space that the jobs need, as seconds of the disk's speed.
    pub fn space_seconds(&self) -> u64 {
        self.lab().space_seconds.map_or(300, |it| it.0)
    }

    pub fn lab(&self) -> Lab {
        (self.lab.as_ref()).map_or_else(Lab::default, |lab| *lab.get_ref())
    }

    pub fn io_cost(&self) -> IoCost {
        IoCost {
            model: self.cgroups.io_cost_model.as_ref().map(|it| it.0.clone()),
            qos: self.cgroups.io_cost_qos.as_ref().map(|it| it.0.clone()),
        }
    }
}

impl Origin {
    /// An error that shows the line with the byte at `offset`.
    pub fn refusal(&self, offset: usize, cause: impl Display) -> Error {
        let number = text::line_at(&self.text, offset);
        let line = self.text.lines().nth(number - 1).unwrap_or_default();
        let file = self.file.as_deref().unwrap_or(Path::new(&self.name));
        let cause = cause.to_string();
        anyhow!(printable(&format!(
            "{}:{number}: {cause:.500}\n  | {line:.200}",
            file.display()
        )))
    }
}

/// Commands that bash can parse.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Script(pub String);

impl TryFrom<String> for Script {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        ensure!(
            !text.trim().is_empty() && text.len() <= MOST_SCRIPT_BYTES,
            "expected a command of 1 to {MOST_SCRIPT_BYTES} bytes"
        );
        let mut parser = Command::new(BASH.find()?);
        output_of(parser.args(["-n", "-c", "--", &text, "this command"])).map_err(|error| {
            let said = error.to_string();
            let cause = said.split_once("-c: ").map_or(&*said, |(_, cause)| cause);
            let cause = cause.lines().next().unwrap_or_default();
            anyhow!("bash cannot parse this command, at its {cause}")
        })?;
        Ok(Self(text))
    }
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct Within<const LEAST: i64, const MOST: i64>(pub u64);

impl<const LEAST: i64, const MOST: i64> TryFrom<toml::Value> for Within<LEAST, MOST> {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let number = value.as_integer().filter(|it| (LEAST..=MOST).contains(it));
        (number.map(|it| Self(it as u64)))
            .ok_or_else(|| format!("expected a whole number from {LEAST} to {MOST}"))
    }
}

/// Bytes a second.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Rate(pub u64);

impl TryFrom<String> for Rate {
    type Error = ibis_settings::UnitError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        ibis_settings::parse_rate(&text).map(Self)
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct NodeName(pub String);

impl TryFrom<String> for NodeName {
    type Error = &'static str;

    /// The name goes to `ssh`, which must not take it for an option.
    fn try_from(name: String) -> Result<Self, Self::Error> {
        let plain = |c: char| c.is_ascii_alphanumeric() || "._:-".contains(c);
        let good = (1..=253).contains(&name.len()) && name.chars().all(plain);
        (good && !name.starts_with('-'))
            .then_some(Self(name))
            .ok_or("expected a node's name, such as \"n1.example.com\"")
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Model(String);

impl TryFrom<String> for Model {
    type Error = String;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let names = "rbps, rseqiops, rrandiops, wbps, wseqiops, wrandiops";
        parameters(&text, names, "rbps=174019176 rrandiops=370").map(Self)
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Qos(String);

impl TryFrom<String> for Qos {
    type Error = String;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let names = "rpct, rlat, wpct, wlat, min, max";
        parameters(&text, names, "rpct=95 rlat=250000").map(Self)
    }
}

/// The kernel's `name=value` words. Only its percentages may have a fraction.
fn parameters(text: &str, names: &str, example: &str) -> Result<String, String> {
    let is_parameter = |word: &&str| match word.split_once('=') {
        Some((name, _)) if !names.split(", ").any(|known| known == name) => false,
        Some(("rpct" | "wpct" | "min" | "max", value)) => {
            value.bytes().all(|it| it.is_ascii_digit() || it == b'.')
                && value.parse::<f64>().is_ok()
        }
        Some((_, value)) => value.parse::<u64>().is_ok(),
        None => false,
    };
    let words = Vec::from_iter(text.split_whitespace());
    (!words.is_empty() && words.iter().all(is_parameter))
        .then(|| words.join(" "))
        .ok_or_else(|| format!("expected names ({names}) and numbers, such as {example:?}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const JOBS: &str = "[victim]\nrun = 'true'\n[hog]\nrun = 'true'\n";

    fn parse(text: &str) -> Result<Scenario> {
        Scenario::parse(Origin {
            name: "s".to_owned(),
            file: Some("s.toml".into()),
            text: text.to_owned(),
        })
    }

    #[test]
    fn the_built_in_scenarios_and_the_manual_s_are_sound() {
        for (name, _) in BUILT_IN {
            let scenario = Scenario::load(Path::new(name)).unwrap();
            let victim = if scenario.metadata { 1.0 } else { 32.0 };
            assert_eq!(scenario.weights().map(f64::from), [victim, 1.0], "{name}");
        }
        let manual = include_str!("../../../docs/compare.md");
        let example = manual.split("```toml").nth(1).unwrap().split("```").next();
        assert!(parse(example.unwrap()).unwrap().cluster.is_some());
    }

    #[test]
    fn a_wrong_file_is_refused_with_its_line_and_cause() {
        for (before, after, line, cause) in [
            ("", "wieght = 2", 5, "unknown field `wieght`"),
            ("", "weight = 0", 5, "from 0.001 to 1000000"),
            ("", "run = 'false'", 5, "duplicate key"),
            ("\nversion = 2\n", "", 2, "version 1"),
            ("\nsetup = 'echo \"a'\n", "", 2, "bash cannot parse"),
            ("\ncleanup = ' '\n", "", 2, "expected a command"),
            ("\nwarm-up-seconds = '5s'\n", "", 2, "from 0 to 86400"),
            ("\ntimeout-seconds = 0\n", "", 2, "from 1 to 86400"),
            ("", "[cgroups]\nthrottle = 'slow'", 6, "such as 300m"),
            ("", "[cgroups]\nio-cost-qos = '8:0 a=1'", 6, "and numbers"),
            ("", "[cgroups]\nio-cost-qos = 'rbps=1'", 6, "rpct, rlat"),
            ("", "[cgroups]\nio-cost-qos = 'rpct=NaN'", 6, "and numbers"),
            ("", "[cgroups]\nio-cost-model = 'rbps=-1'", 6, "and numbers"),
            ("", "[cluster]\nnodes = []", 6, "1 to 256 nodes"),
            ("", "[cluster]\nnodes = ['-v']", 6, "a node's name"),
            ("", "[cluster]", 5, "missing field `nodes`"),
            (
                "[cluster]\nnodes = ['a']\n",
                "[lab]\nspace-seconds = 1",
                7,
                "cannot go with",
            ),
            ("\n\"\\u001b[2J\" = 1\n", "", 2, "\u{fffd}[2J"),
        ] {
            let refusal = parse(&format!("{before}{JOBS}{after}")).unwrap_err();
            let said = refusal.to_string();
            assert!(
                said.starts_with(&format!("s.toml:{line}: ")) && said.contains(cause),
                "{before}{after}: {said}"
            );
        }
    }
}
