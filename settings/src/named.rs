//! Keys that have a tenant's, a queue's or a user's name in the middle.

use std::collections::BTreeMap;

use ibis_protocol::{JobPolicy, Tenant};

#[cfg(test)]
use crate::keys::Key;
use crate::{
    Error,
    settings::Reader,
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

/// All that is set by name.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct NamedSettings {
    /// `ibis.tenant.*`.
    pub tenants: BTreeMap<Tenant, Standing>,
    entries: Vec<(String, String)>,
}

const TENANT: &str = "ibis.tenant.";
const FAMILIES: [(&str, &[&str]); 1] = [(
    TENANT,
    &["weight", "bandwidth", "limit", "latency", "users"],
)];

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
            let Some((_, _, name, word)) = split(&key) else {
                continue;
            };
            let standing = named.tenants.entry(name.to_owned().into()).or_default();
            match word {
                "users" => standing.users = reader.read(&key, "", values::users)?,
                term => standing.policy = reader.read(&key, "", with(standing.policy, term))?,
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

/// A parser that gives `policy` with one term changed.
fn with(policy: JobPolicy, term: &str) -> impl Fn(&str) -> Parsed<JobPolicy> {
    move |text| {
        let mut policy = policy;
        match term {
            "weight" => policy.weight = Some(values::parsed(text)?),
            "bandwidth" => policy.floor_bytes_per_s = Some(values::rate(text)?),
            "limit" => policy.limit_bytes_per_s = Some(values::rate(text)?),
            _ => policy.latency = Some(values::target(text)?),
        }
        Ok(policy)
    }
}
