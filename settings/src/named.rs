//! Keys that have a tenant's, a queue's or a user's name in the middle.

use std::collections::BTreeMap;

use ibis_protocol::{JobPolicy, Tenant};

#[cfg(test)]
use crate::keys::Key;
use crate::{
    Error,
    reader::Reader,
    values::{self, Parsed},
};

/// Far more than a cluster has tenants, queues and users with rules of their own.
const MOST_KEYS: usize = 50_000;

/// The policy of a tenant outside YARN: `ibis.tenant.NAME.*`.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Standing {
    /// What it gets.
    pub policy: JobPolicy,
    /// Who may go by this client name. Empty if anybody may.
    pub users: Vec<String>,
}

/// The admin's rules for the jobs of one queue or user.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Bounds {
    /// For whatever a job leaves unset.
    pub default: JobPolicy,
    /// The highest weight, floor and cap, and the shortest latency target. A floor may be 0.
    pub bound: JobPolicy,
}

/// A queue's name as a path from `root`, which YARN lets people leave out.
pub fn queue_path(name: &str) -> String {
    match name.split('.').next() {
        Some("root") => name.to_owned(),
        _ if name.is_empty() => "root".to_owned(),
        _ => format!("root.{name}"),
    }
}

/// All that is set by name.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct NamedSettings {
    /// `ibis.tenant.*`.
    pub tenants: BTreeMap<Tenant, Standing>,
    /// `ibis.queue.*`, by path from `root`.
    pub queues: BTreeMap<String, Bounds>,
    /// `ibis.user.*`.
    pub users: BTreeMap<String, Bounds>,
    entries: Vec<(String, String)>,
}

const TENANT: &str = "ibis.tenant.";
const QUEUE: &str = "ibis.queue.";
const BOUNDS: &[&str] = &[
    "default-weight",
    "default-bandwidth",
    "default-limit",
    "default-latency",
    "max-weight",
    "max-bandwidth",
    "max-limit",
    "min-latency",
];
const FAMILIES: [(&str, &[&str]); 3] = [
    (
        TENANT,
        &["weight", "bandwidth", "limit", "latency", "users"],
    ),
    (QUEUE, BOUNDS),
    ("ibis.user.", BOUNDS),
];

#[cfg(test)]
pub(crate) const NAMED_KEYS: &[Key] = &[
    Key {
        name: "ibis.tenant.NAME.weight",
        default: "",
        about: "The standing weight of a tenant outside YARN. `NAME` is as in status: \
                `user:ann`, `client:hbase`, `other`, or a name given to `ibis run`. \
                `.bandwidth`, `.limit` and `.latency` set the rest of its policy.",
    },
    Key {
        name: "ibis.tenant.NAME.users",
        default: "",
        about: "The only users who may go by a client name, such as `client:hbase`.",
    },
    Key {
        name: "ibis.queue.PATH.default-weight",
        default: "",
        about: "The weight of a job that asks for none, in a queue such as `root.etl` or below it. \
                So too `.default-bandwidth`, `.default-limit` and `.default-latency`.",
    },
    Key {
        name: "ibis.queue.PATH.max-weight",
        default: "",
        about: "The most weight that a job can have there. So too `.max-bandwidth`, which may be \
                `none`; `.max-limit`, which caps every job; and `.min-latency`.",
    },
    Key {
        name: "ibis.user.NAME.default-weight",
        default: "",
        about: "The same eight keys, for one user's YARN jobs. A user's default beats a queue's, \
                and every bound holds.",
    },
];

/// A key's family, name and last word, whether or not the family has that word.
fn split(key: &str) -> Option<(&'static str, &'static [&'static str], &str, &str)> {
    FAMILIES.iter().find_map(|&(family, words)| {
        let (name, word) = key.strip_prefix(family)?.rsplit_once('.')?;
        (!name.is_empty()).then_some((family, words, name, word))
    })
}

pub(crate) fn is_named_key(key: &str) -> bool {
    split(key).is_some_and(|(_, words, _, word)| words.contains(&word))
}

/// What to tell somebody whose key begins like one of these, but is none.
pub(crate) fn hint(key: &str) -> Option<String> {
    let (family, words) = FAMILIES.iter().find(|(it, _)| key.starts_with(it))?;
    Some(format!(
        "expected {family}NAME. and one of: {}",
        words.join(", ")
    ))
}

impl NamedSettings {
    pub(crate) fn read(reader: &mut Reader) -> Result<Self, Error> {
        let mut named = Self::default();
        for key in reader.keys(is_named_key, MOST_KEYS)? {
            let Some((family, _, name, word)) = split(&key) else {
                continue;
            };
            match family {
                TENANT => {
                    let standing = named.tenants.entry(name.to_owned().into()).or_default();
                    match word {
                        "users" => standing.users = reader.read(&key, "", values::users)?,
                        term => {
                            standing.policy = reader.read(&key, "", with(standing.policy, term))?
                        }
                    }
                }
                QUEUE => named
                    .queues
                    .entry(queue_path(name))
                    .or_default()
                    .read(reader, &key, word)?,
                _ => named
                    .users
                    .entry(name.to_owned())
                    .or_default()
                    .read(reader, &key, word)?,
            }
            let text = reader.read(&key, "", |text| Ok(crate::error::printable(text)))?;
            named.entries.push((crate::error::printable(&key), text));
        }
        Ok(named)
    }

    /// Each key that is set, with its value.
    pub fn entries(&self) -> &[(String, String)] {
        &self.entries
    }
}

impl Bounds {
    fn read(&mut self, reader: &mut Reader, key: &str, word: &str) -> Result<(), Error> {
        let (policy, term) = match word.split_once('-').unwrap_or_default() {
            ("default", term) => (&mut self.default, term),
            (_, term) => (&mut self.bound, term),
        };
        *policy = reader.read(key, "", with(*policy, term))?;
        Ok(())
    }
}

/// A parser that gives `policy` with one term changed.
fn with(policy: JobPolicy, term: &str) -> impl Fn(&str) -> Parsed<JobPolicy> {
    move |text| {
        let mut policy = policy;
        match term {
            "weight" => policy.weight = Some(values::parsed(text)?),
            "bandwidth" if text == "0" || text.eq_ignore_ascii_case("none") => {
                policy.floor_bytes_per_s = Some(0);
            }
            "bandwidth" => policy.floor_bytes_per_s = Some(values::rate(text)?),
            "limit" => policy.limit_bytes_per_s = Some(values::rate(text)?),
            _ => policy.latency = Some(values::target(text)?),
        }
        Ok(policy)
    }
}
