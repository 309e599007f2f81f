//! Where settings come from.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

/// A conf directory, and the system properties of the JVM that would read it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    conf_dir: Option<PathBuf>,
    pub(crate) defines: BTreeMap<String, String>,
}

impl Source {
    /// The site files in `conf_dir`. Any of them may be missing, but the directory may not.
    pub fn new(conf_dir: impl Into<PathBuf>) -> Self {
        Self {
            conf_dir: Some(conf_dir.into()),
            defines: BTreeMap::new(),
        }
    }

    /// No files at all.
    pub fn defaults() -> Self {
        Self {
            conf_dir: None,
            defines: BTreeMap::new(),
        }
    }

    /// Adds a JVM system property, which `${key}` then expands to.
    ///
    /// One named `ibis.*` also sets that key, whatever the files say.
    #[must_use]
    pub fn define(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.defines.insert(key.into(), value.into());
        self
    }

    /// The conf directory, if there is one.
    pub fn conf_dir(&self) -> Option<&Path> {
        self.conf_dir.as_deref()
    }

    /// Where a setting's `path` leads: a relative one is in the conf directory, if there is one.
    pub fn locate(&self, path: &Path) -> Option<PathBuf> {
        match self.conf_dir() {
            Some(dir) => Some(dir.join(path)),
            None => path.is_absolute().then(|| path.into()),
        }
    }
}
