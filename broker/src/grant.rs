//! From what a job asked for to the weight that it gets.

use ibis_protocol::{Weight, broker::Application};
use ibis_settings::{is_known_key, nearest_key};

use crate::text::printable;

const WEIGHT_KEY: &str = "ibis.job.weight";
const WEIGHT_TAG: &str = "ibis.weight";
const JOB_PREFIX: &str = "ibis.job.";
/// Tags, and settings, looked at in one application.
const MAX_REQUESTS: usize = 64;
const MAX_WARNINGS: usize = 8;

/// The admin's bounds on weights.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub default: Weight,
    pub max: Weight,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Grant {
    pub weight: Weight,
    pub warnings: Vec<String>,
}

/// A tag beats the job's setting. Nothing that a job asks for is an error.
pub(crate) fn grant(application: &Application, limits: Limits) -> Grant {
    let mut warnings = Vec::new();
    let by_tag = weight_tag(application, &mut warnings);
    check_keys(application, &mut warnings);
    let by_setting = || {
        let value = application.settings.get(WEIGHT_KEY)?;
        Some((format!("{WEIGHT_KEY}={}", printable(value)), value.as_str()))
    };
    let weight = match by_tag.or_else(by_setting) {
        None => limits.default,
        Some((source, value)) => {
            let (weight, complaint) = judge(value, limits);
            // First, so that no number of other warnings can push it out.
            warnings.splice(..0, complaint.map(|why| format!("{source}: {why}")));
            weight
        }
    };
    warnings.truncate(MAX_WARNINGS);
    Grant { weight, warnings }
}

fn judge(value: &str, limits: Limits) -> (Weight, Option<String>) {
    let Limits { default, max } = limits;
    // As a plain number first, since one too large to be a weight still means "the most".
    let number = value.trim().parse::<f64>().ok();
    if number.is_some_and(|number| number.is_finite() && number > max.into()) {
        let why = format!("above ibis.broker.max-weight, so the weight is {max}");
        return (max, Some(why));
    }
    match value.parse() {
        Ok(weight) => (weight, None),
        Err(_) => {
            let why = format!(
                "expected a number from 0.001 to {max}, so the weight is the default, {default}"
            );
            (default, Some(why))
        }
    }
}

/// The tag that sets the weight, as it is named in warnings, and its value.
fn weight_tag<'a>(
    application: &'a Application,
    warnings: &mut Vec<String>,
) -> Option<(String, &'a str)> {
    let mut tags: Vec<&str> = application.tags.iter().map(|tag| tag.trim()).collect();
    tags.retain(|tag| is_ours(tag));
    // YARN keeps tags in a set, so their order means nothing.
    tags.sort_unstable();
    let mut chosen: Option<(String, &str)> = None;
    for tag in tags.into_iter().take(MAX_REQUESTS) {
        let source = format!("tag {}", printable(tag));
        let (key, value) = tag.split_once('=').unwrap_or((tag, ""));
        let key = key.trim().to_ascii_lowercase();
        if key != WEIGHT_TAG && key != WEIGHT_KEY {
            warnings.push(format!("{source} is ignored: {}", tag_hint(&key)));
        } else if let Some((first, first_value)) = &chosen {
            if first_value.trim() != value.trim() {
                warnings.push(format!("{source} is ignored, since the job has {first}"));
            }
        } else {
            chosen = Some((source, value));
        }
    }
    chosen
}

/// Other tags that begin with these letters, such as `ibis-team`, are the user's own business.
fn is_ours(tag: &str) -> bool {
    let tag = tag.to_ascii_lowercase();
    tag.starts_with("ibis.") || (tag.starts_with("ibis") && tag.contains("weight"))
}

fn tag_hint(key: &str) -> String {
    let word = key.get("ibis.".len()..).unwrap_or_default();
    let as_job_key = format!("{JOB_PREFIX}{}", word.trim_start_matches("job."));
    if is_known_key(&as_job_key) && as_job_key != WEIGHT_KEY {
        "it has no effect in this release".into()
    } else if nearest_key(&as_job_key) == Some(WEIGHT_KEY) {
        format!("did you mean {WEIGHT_TAG}=VALUE?")
    } else {
        format!("a job's weight is set by a tag such as {WEIGHT_TAG}=32")
    }
}

/// The cluster's keys pass silently, since every job.xml holds copies of them.
fn check_keys(application: &Application, warnings: &mut Vec<String>) {
    let keys = application.settings.keys().take(MAX_REQUESTS);
    for key in keys.filter(|key| is_ours(key) && *key != WEIGHT_KEY) {
        if !is_known_key(key) {
            let hint = nearest_key(key).map(|nearest| format!(": did you mean {nearest}?"));
            let (key, hint) = (printable(key), hint.unwrap_or_default());
            warnings.push(format!("unknown key {key} is ignored{hint}"));
        } else if key.starts_with(JOB_PREFIX) {
            warnings.push(format!("{key} has no effect in this release"));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ask(tags: &[&str], settings: &[(&str, &str)]) -> (f64, Vec<String>) {
        let application = Application {
            id: "application_1_1".parse().unwrap(),
            name: String::new(),
            user: String::new(),
            queue: String::new(),
            tags: tags.iter().map(|&tag| tag.into()).collect(),
            settings: (settings.iter())
                .map(|&(key, value)| (key.into(), value.into()))
                .collect(),
        };
        let limits = Limits {
            default: "2".parse().unwrap(),
            max: "100".parse().unwrap(),
        };
        let grant = grant(&application, limits);
        (grant.weight.into(), grant.warnings)
    }

    #[test]
    fn a_tag_or_a_setting_gives_the_weight_and_the_tag_wins() {
        assert_eq!(ask(&["etl", "ibis-team"], &[]), (2.0, vec![]));
        assert_eq!(ask(&["ibis.weight=32"], &[]), (32.0, vec![]));
        assert_eq!(ask(&[" IBIS.Job.Weight = 0.5"], &[]), (0.5, vec![]));
        assert_eq!(ask(&[], &[(WEIGHT_KEY, " 100\n")]), (100.0, vec![]));
        assert_eq!(ask(&["ibis.weight=3"], &[(WEIGHT_KEY, "8")]), (3.0, vec![]));
    }

    #[test]
    fn a_bad_weight_falls_back_to_the_default() {
        for bad in ["", "0", "-4", "high", "NaN", "inf", "1,5"] {
            let (weight, warnings) = ask(&[], &[(WEIGHT_KEY, bad)]);
            assert_eq!(weight, 2.0);
            let expected = format!(
                "ibis.job.weight={bad}: expected a number from 0.001 to 100, \
                 so the weight is the default, 2"
            );
            assert_eq!(warnings, [expected]);
        }
        let (weight, warnings) = ask(&["ibis.weight"], &[]);
        assert_eq!((weight, warnings.len()), (2.0, 1));
    }

    #[test]
    fn an_excessive_weight_is_clamped() {
        for large in ["100.5", "5000", "99999999999999999999"] {
            let expected = format!(
                "tag ibis.weight={large}: above ibis.broker.max-weight, so the weight is 100"
            );
            let tag = format!("ibis.weight={large}");
            assert_eq!(ask(&[&tag], &[]), (100.0, vec![expected]));
        }
    }

    #[test]
    fn a_misspelling_is_answered_with_the_real_name() {
        for tag in [
            "ibis.wieght=8",
            "ibis.job.weigth=8",
            "ibis.weight:8",
            "ibis_weight=8",
        ] {
            let expected = format!("tag {tag} is ignored: did you mean ibis.weight=VALUE?");
            assert_eq!(ask(&[tag], &[]), (2.0, vec![expected]));
        }
        for key in ["ibis.job.wieght", "ibis.weight", "IBIS.job.weight"] {
            let expected = format!("unknown key {key} is ignored: did you mean ibis.job.weight?");
            assert_eq!(ask(&[], &[(key, "8")]), (2.0, vec![expected]));
        }
    }

    #[test]
    fn the_cluster_s_own_keys_draw_no_warning() {
        let inherited = [("ibis.mode", "enforce"), ("ibis.broker.max-weight", "9")];
        assert_eq!(ask(&[], &inherited), (2.0, vec![]));
    }

    #[test]
    fn a_reserved_request_is_not_taken_for_granted() {
        let (_, warnings) = ask(&["ibis.limit=5m"], &[("ibis.job.limit", "5m")]);
        assert_eq!(warnings.len(), 2);
        assert!(warnings.iter().all(|line| line.contains("has no effect")));
    }

    #[test]
    fn rival_tags_give_one_answer_in_any_order() {
        let answer = ask(&["ibis.weight=8", "ibis.weight=4"], &[]);
        assert_eq!(answer, ask(&["ibis.weight=4", "ibis.weight=8"], &[]));
        assert_eq!((answer.0, answer.1.len()), (4.0, 1));
    }

    #[test]
    fn warnings_are_few_short_and_printable() {
        let tags: Vec<String> = (0..500).map(|n| format!("ibis.é{n}\n!")).collect();
        let tags: Vec<&str> = tags.iter().map(String::as_str).collect();
        let (_, warnings) = ask(&tags, &[(WEIGHT_KEY, &"x".repeat(9999))]);
        assert_eq!(warnings.len(), MAX_WARNINGS);
        assert!(warnings[0].starts_with("ibis.job.weight=xxx"));
        assert!(warnings.iter().all(|w| w.len() < 400 && !w.contains('\n')));
    }
}
