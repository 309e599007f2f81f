//! The Java that a cluster runs on.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use super::cache::Entry;
use crate::prerequisites::{MICROMAMBA, java_home};

/// A JDK on the local disk.
#[derive(Debug, Clone)]
pub struct Java {
    home: PathBuf,
}

impl Java {
    /// `$JAVA_HOME`, or else the `java` on the path.
    pub fn installed() -> Result<Self> {
        Ok(Self { home: java_home()? })
    }

    /// conda-forge's OpenJDK of a feature release such as 8, first fetching it if need be.
    pub fn fetch(release: u32) -> Result<Self> {
        let entry = Entry::new("Java", &release.to_string(), 1)?.get(|fetch| {
            let mut micromamba = Command::new(MICROMAMBA.find()?);
            micromamba.args([
                "create",
                "--yes",
                "--override-channels",
                "-c",
                "conda-forge",
            ]);
            // Its dependencies are for graphics, and are several times its size.
            micromamba.args(["--no-deps", "--always-copy", "--prefix", "./jdk"]);
            fetch.run(micromamba.arg(format!("openjdk={release}")))
        })?;
        let prefix = entry.join("jdk");
        let home = Some(prefix.join("lib/jvm")).filter(|home| home.is_dir());
        Ok(Self {
            home: home.unwrap_or(prefix),
        })
    }

    /// The value for `JAVA_HOME`.
    pub fn home(&self) -> &Path {
        &self.home
    }
}
