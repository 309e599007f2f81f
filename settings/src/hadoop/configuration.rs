//! The site files merged into one set of keys.

use std::{collections::BTreeMap, env};

use super::{builtin, variables};
use crate::{Error, Source};

/// Every key in a conf directory, as Hadoop's `Configuration` holds them.
#[derive(Debug)]
pub struct Configuration {
    values: BTreeMap<String, String>,
    system_properties: BTreeMap<String, String>,
}

impl Configuration {
    /// Takes Hadoop's defaults and the definitions.
    pub fn load(source: &Source) -> Result<Self, Error> {
        let defaults = builtin::ALL_SITES.iter().flat_map(|site| site.defaults);
        let mut values: BTreeMap<_, _> = defaults
            .map(|(k, v)| (k.to_string(), v.to_string()))
            .collect();
        values.extend(source.defines.clone());
        let mut system_properties = builtin::system_properties();
        system_properties.extend(source.defines.clone());
        Ok(Self {
            values,
            system_properties,
        })
    }

    /// What Hadoop's `Configuration.get` returns.
    pub fn get(&self, key: &str) -> Result<Option<String>, Error> {
        let Some(raw) = self.values.get(key) else {
            return Ok(None);
        };
        variables::expand(raw, self)
            .map(Some)
            .ok_or_else(|| self.bad_value(key, raw, "its variables form a cycle".into()))
    }

    /// What is doubtful in the files.
    pub fn warnings(&self) -> &[String] {
        &[]
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    pub(crate) fn origin(&self, _key: &str) -> String {
        "-D".into()
    }

    pub(crate) fn is_set_in(&self, _key: &str, _site: &builtin::Site) -> bool {
        false
    }

    pub(crate) fn is_default(&self, key: &str) -> bool {
        !self.system_properties.contains_key(key)
    }

    pub(crate) fn bad_value(&self, key: &str, value: &str, problem: String) -> Error {
        Error::BadValue {
            origin: self.origin(key),
            key: key.into(),
            value: value.into(),
            problem,
        }
    }
}

impl variables::Scope for Configuration {
    fn environment(&self, name: &str) -> Option<String> {
        env::var(name).ok()
    }
    fn system_property(&self, name: &str) -> Option<String> {
        self.system_properties.get(name).cloned()
    }
    fn raw_value(&self, key: &str) -> Option<String> {
        self.values.get(key).cloned()
    }
}
