//! Which `ibis.*` keys exist, and which one a misspelt key was meant to be.

use crate::{
    named::is_named_key,
    table::{CLIENT_KEYS, DAEMON_KEYS},
};

/// One key, as the reference describes it.
#[cfg_attr(
    not(test),
    expect(dead_code, reason = "the tests write the reference from these")
)]
pub(crate) struct Key {
    pub name: &'static str,
    pub default: &'static str,
    pub about: &'static str,
}

/// Comparing costs the product of the lengths, and nothing this long is a slip of the fingers.
const LONGEST_COMPARED: usize = 100;

fn names() -> impl Iterator<Item = &'static str> {
    DAEMON_KEYS.iter().chain(CLIENT_KEYS).map(|key| key.name)
}

/// Whether `key` is one of IBIS's.
pub fn is_known_key(key: &str) -> bool {
    names().any(|name| name == key) || is_named_key(key)
}

/// The known key most like `key`, if any is like it at all.
pub fn nearest_key(key: &str) -> Option<&'static str> {
    if key.len() > LONGEST_COMPARED {
        return None;
    }
    let key = key.trim().to_ascii_lowercase();
    let typed = key.strip_prefix("ibis.").unwrap_or(&key);
    let likeness = |name: &str| {
        let name = &name["ibis.".len()..];
        let whole = strsim::normalized_damerau_levenshtein(typed, name);
        // The right word under the wrong heading, as in `ibis.weight`, is close too.
        let same_word = typed.rsplit('.').next() == name.rsplit('.').next();
        if same_word {
            whole.max(0.6 + whole / 4.0)
        } else {
            whole
        }
    };
    names()
        .map(|name| (likeness(name), name))
        .filter(|(likeness, _)| *likeness >= 0.4)
        .min_by(|a, b| b.0.total_cmp(&a.0))
        .map(|(_, name)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_lead_to_the_key_that_was_meant() {
        for (typed, meant) in [
            ("ibis.job.wieght", "ibis.job.weight"),
            ("ibis.weight", "ibis.job.weight"),
            ("IBIS.Mode", "ibis.mode"),
            ("ibis.mdoe", "ibis.mode"),
            ("ibis.agent.mode", "ibis.mode"),
            ("ibis.policy", "ibis.scheduler.policy"),
            ("ibis.agent.http.address", "ibis.agent.http-address"),
            ("ibis.broker.addresses", "ibis.broker.address"),
            ("ibis.broker.auto-start", "ibis.broker.autostart"),
        ] {
            assert!(!is_known_key(typed) && is_known_key(meant), "{typed}");
            assert_eq!(nearest_key(typed), Some(meant), "{typed}");
        }
    }

    #[test]
    fn a_key_like_none_gets_no_guess() {
        assert_eq!(nearest_key("ibis.zzzzqqq"), None);
        assert_eq!(nearest_key(&"ibis.mode".repeat(1000)), None);
    }
}
