//! Unmodified Hadoop jars, fetched through Maven and cached.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::cache::Entry;
use super::{Java, maven};

const POM: &str = include_str!("hadoop.pom.xml");

/// Raise this with any change to the pom.
const LAYOUT: u32 = 2;

/// One release of Hadoop on the local disk.
#[derive(Debug, Clone)]
pub struct Hadoop {
    version: String,
    home: PathBuf,
    java: Option<Java>,
}

impl Hadoop {
    /// The release that the demo, tests and benchmarks run unless told otherwise.
    pub const DEFAULT_VERSION: &str = "3.4.2";

    /// Returns the release from `$XDG_CACHE_HOME/ibis`, first fetching it with `mvn` if need be.
    ///
    /// Several processes may call this at once, and an interrupted fetch is never used.
    pub fn fetch(version: &str) -> Result<Self> {
        let examples = examples_version(version);
        let properties = [("hadoop.version", version), ("examples.version", examples)];
        Ok(Self {
            version: version.to_owned(),
            home: entry(version)?.get(|fetch| maven::run(fetch, POM, "validate", &properties))?,
            java: None,
        })
    }

    /// The same release, with its daemons, clients and containers on another Java.
    pub fn on(self, java: Java) -> Self {
        Self {
            java: Some(java),
            ..self
        }
    }

    /// The Java that it runs on.
    pub fn java(&self) -> Result<Java> {
        self.java.clone().map_or_else(Java::installed, Ok)
    }

    /// The release's version.
    pub fn version(&self) -> &str {
        &self.version
    }

    /// The value for `java -cp`: every jar, without a configuration directory.
    pub fn class_path(&self) -> OsString {
        class_path_at(&self.home)
    }

    /// The jar of one of Hadoop's own artifacts, such as `hadoop-hdfs`.
    pub fn jar(&self, artifact: &str) -> PathBuf {
        let version = match artifact {
            "hadoop-mapreduce-examples" => examples_version(&self.version),
            _ => &self.version,
        };
        let name = format!("org.apache.hadoop.{artifact}-{version}.jar");
        self.home.join("lib").join(name)
    }

    pub(crate) fn is_cached(version: &str) -> Result<bool> {
        Ok(entry(version)?.exists())
    }

    pub(crate) fn home(&self) -> &Path {
        &self.home
    }
}

/// The class path of the release at `home`, which may be a link to it.
pub(crate) fn class_path_at(home: &Path) -> OsString {
    let mut path = home.join("resources").into_os_string();
    path.push(":");
    path.push(home.join("lib/*"));
    path
}

/// The directory of this machine's `libhadoop.so` in the release at `home`.
pub(crate) fn native_dir_at(home: &Path) -> PathBuf {
    let arch = match std::env::consts::ARCH {
        "x86_64" => "amd64",
        "powerpc64" => "ppc64le",
        other => other,
    };
    home.join(format!("nativelib/Linux-{arch}"))
}

/// Maven has no examples for 3.5, and the last ones run on it.
fn examples_version(version: &str) -> &str {
    match version.starts_with("3.5.") {
        true => "3.4.2",
        false => version,
    }
}

fn entry(version: &str) -> Result<Entry> {
    Entry::new("Hadoop", version, LAYOUT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_cannot_name_another_directory() {
        for version in ["", "../3.4.2", "3/../../x", "3.4.2 -X", "-3"] {
            let error = Hadoop::fetch(version).unwrap_err().to_string();
            assert!(error.contains("is not a Hadoop version"), "{error}");
        }
    }
}
