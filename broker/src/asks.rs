//! The four terms of a policy, and how a job or an admin states them: as tags, settings or JSON.

use std::{collections::BTreeMap, time::Duration};

use ibis_protocol::{JobPolicy, Weight, broker::Application};
use ibis_settings::{is_known_key, nearest_key, parse_latency, parse_rate};
use serde_json::Value;

use crate::text::printable;

const JOB_PREFIX: &str = "ibis.job.";
/// Tags, and settings, looked at in one application.
const MAX_REQUESTS: usize = 64;
/// The largest that a weight and a rate can be. A larger number still means "the most".
const MAX_WEIGHT: f64 = 1e6;
const MAX_RATE: f64 = (1_u64 << 40) as f64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Term {
    Weight,
    Bandwidth,
    Limit,
    Latency,
}

impl Term {
    pub const ALL: [Self; 4] = [Self::Weight, Self::Bandwidth, Self::Limit, Self::Latency];

    pub fn name(self) -> &'static str {
        ["weight", "bandwidth", "limit", "latency"][self as usize]
    }

    fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|term| term.name() == name)
    }

    /// As a weight, bytes a second, or seconds.
    pub fn get(self, policy: &JobPolicy) -> Option<f64> {
        match self {
            Self::Weight => policy.weight.map(f64::from),
            Self::Bandwidth => policy.floor_bytes_per_s.map(|rate| rate as f64),
            Self::Limit => policy.limit_bytes_per_s.map(|rate| rate as f64),
            Self::Latency => policy.latency.map(|time| time.as_secs_f64()),
        }
    }

    pub fn set(self, policy: &mut JobPolicy, value: Option<f64>) {
        match self {
            Self::Weight => policy.weight = value.and_then(|it| it.min(MAX_WEIGHT).try_into().ok()),
            Self::Bandwidth => policy.floor_bytes_per_s = value.map(|it| it.min(MAX_RATE) as u64),
            Self::Limit => policy.limit_bytes_per_s = value.map(|it| it.min(MAX_RATE) as u64),
            Self::Latency => policy.latency = value.map(Duration::from_secs_f64),
        }
    }

    pub fn show(self, value: f64) -> String {
        match self {
            Self::Weight => value.to_string(),
            _ if value == 0.0 => "none".to_owned(),
            Self::Latency => format!("{:?}", Duration::from_secs_f64(value)),
            _ => format!("{:.1} MiB/s", value / f64::from(1 << 20)),
        }
    }

    /// `none`, for a term other than the weight, is 0. The error says what was expected.
    fn parse(self, text: &str) -> Result<f64, String> {
        let number = text.trim().parse::<f64>().ok().filter(|it| it.is_finite());
        let parsed = match self {
            Self::Weight if number > Some(MAX_WEIGHT) => return Ok(MAX_WEIGHT),
            Self::Weight => {
                return text
                    .parse::<Weight>()
                    .map(f64::from)
                    .map_err(|it| it.to_string());
            }
            _ if text.trim().eq_ignore_ascii_case("none") => Ok(0.0),
            Self::Latency => parse_latency(text).map(|time| time.as_secs_f64()),
            _ if number > Some(MAX_RATE) => Ok(MAX_RATE),
            _ => parse_rate(text).map(|rate| rate as f64),
        };
        parsed.map_err(|error| error.expectation())
    }
}

/// One term, as somebody asked for it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Ask {
    /// How warnings name it.
    pub source: String,
    pub value: Result<f64, String>,
}

pub(crate) type Asks = BTreeMap<Term, Ask>;

pub(crate) fn policy_of(asks: &Asks) -> JobPolicy {
    let mut policy = JobPolicy::default();
    for (term, ask) in asks {
        term.set(&mut policy, ask.value.clone().ok());
    }
    policy
}

/// From a request's members, such as `"limit": "300m"`. A number is a weight, bytes a second, or
/// milliseconds. Any fault refuses the whole.
pub(crate) fn from_json(members: &BTreeMap<String, Value>) -> Result<Asks, String> {
    let mut asks = Asks::new();
    for (name, value) in members {
        let term = Term::named(name).ok_or_else(|| {
            format!(
                "\"{}\" is none of weight, bandwidth, limit and latency",
                printable(name)
            )
        })?;
        let text = match (value, value.as_f64()) {
            (Value::Null, _) => continue,
            (Value::String(text), _) => text.clone(),
            (_, Some(ms)) if term == Term::Latency => format!("{}us", (ms * 1e3).round()),
            (_, Some(rate)) if term != Term::Weight => rate.round().to_string(),
            (other, _) => other.to_string(),
        };
        let source = format!("{name} {}", printable(&text));
        let value = Ok(term
            .parse(&text)
            .map_err(|expected| format!("{source}: {expected}"))?);
        asks.insert(term, Ask { source, value });
    }
    Ok(asks)
}

/// A tag beats the job's setting. Nothing that a job asks for is an error.
pub(crate) fn of_application(application: &Application) -> (Asks, Vec<String>) {
    let mut warnings = Vec::new();
    let mut asks = from_tags(application, &mut warnings);
    for term in Term::ALL {
        let key = format!("{JOB_PREFIX}{}", term.name());
        if let Some(text) = application.settings.get(&key) {
            asks.entry(term).or_insert(Ask {
                source: format!("{key}={}", printable(text)),
                value: term.parse(text),
            });
        }
    }
    // The cluster's keys pass silently, since every job.xml holds copies of them.
    let keys = application.settings.keys().take(MAX_REQUESTS);
    for key in keys.filter(|key| is_ours(key) && !is_known_key(key)) {
        let hint = nearest_key(key).map(|nearest| format!(": did you mean {nearest}?"));
        let (key, hint) = (printable(key), hint.unwrap_or_default());
        warnings.push(format!("unknown key {key} is ignored{hint}"));
    }
    (asks, warnings)
}

fn from_tags(application: &Application, warnings: &mut Vec<String>) -> Asks {
    let mut tags: Vec<&str> = application.tags.iter().map(|tag| tag.trim()).collect();
    tags.retain(|tag| is_ours(tag));
    // YARN keeps tags in a set, so their order means nothing.
    tags.sort_unstable();
    let mut asks = Asks::new();
    for tag in tags.into_iter().take(MAX_REQUESTS) {
        let source = format!("tag {}", printable(tag));
        let (key, text) = tag.split_once('=').unwrap_or((tag, ""));
        let key = key.trim().to_ascii_lowercase();
        let word = key.strip_prefix(JOB_PREFIX).or(key.strip_prefix("ibis."));
        let Some(term) = word.and_then(Term::named) else {
            warnings.push(format!("{source} is ignored: {}", tag_hint(&key)));
            continue;
        };
        let value = term.parse(text);
        match asks.get(&term) {
            None => drop(asks.insert(term, Ask { source, value })),
            Some(first) if first.value == value => {}
            Some(first) => warnings.push(format!(
                "{source} is ignored, since the job has {}",
                first.source
            )),
        }
    }
    asks
}

/// Other tags that begin with these letters, such as `ibis-team`, are the user's own business.
fn is_ours(tag: &str) -> bool {
    let tag = tag.to_ascii_lowercase();
    let names_a_term = || Term::ALL.iter().any(|term| tag.contains(term.name()));
    tag.starts_with("ibis.") || (tag.starts_with("ibis") && names_a_term())
}

fn tag_hint(key: &str) -> String {
    let word = key.get("ibis.".len()..).unwrap_or_default();
    let as_job_key = format!("{JOB_PREFIX}{}", word.trim_start_matches("job."));
    match nearest_key(&as_job_key).and_then(|key| key.strip_prefix(JOB_PREFIX)) {
        Some(term) => format!("did you mean ibis.{term}=VALUE?"),
        None => "the tags are ibis.weight, ibis.bandwidth, ibis.limit and ibis.latency".into(),
    }
}
