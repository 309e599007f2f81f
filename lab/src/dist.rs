//! An installed IBIS.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

/// A directory that `make dist` built, or a copy of one.
#[derive(Debug, Clone)]
pub struct Dist {
    root: PathBuf,
}

impl Dist {
    /// The files that Hadoop needs, relative to the root.
    pub const PARTS: &[&str] = &["bin/ibis", "lib/ibis-shim.jar", "lib/libibis_native.so"];

    /// Checks that `root` holds every part.
    pub fn at(root: &Path) -> Result<Self> {
        for part in Self::PARTS {
            let file = root.join(part);
            ensure!(
                file.is_file(),
                "{} is missing; `make dist` builds IBIS whole, in target/dist/ibis",
                file.display()
            );
        }
        Ok(Self {
            root: root.canonicalize()?,
        })
    }

    /// Its directory.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Its `ibis` program.
    pub fn program(&self) -> PathBuf {
        self.root.join("bin/ibis")
    }
}
