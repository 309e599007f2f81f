//! An installed IBIS.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::workspace::is_plain;

/// A directory that `make dist` built, or a copy of one.
#[derive(Debug, Clone)]
pub struct Dist {
    root: PathBuf,
}

impl Dist {
    /// The files that Hadoop needs, relative to the root.
    pub const PARTS: &[&str] = &[
        "bin/ibis",
        "lib/ibis-shim.jar",
        "lib/libibis_native.so",
        "lib/libibis_preload.so",
    ];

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

    /// Copies the parts to `root`.
    pub fn copy_to(&self, root: &Path) -> Result<Self> {
        for part in Self::PARTS {
            let copy = root.join(part);
            fs::create_dir_all(copy.parent().context("a part has a directory")?)?;
            fs::copy(self.root.join(part), &copy)
                .with_context(|| format!("cannot copy IBIS to {}", copy.display()))?;
        }
        Self::at(root)
    }

    /// This dist, or a copy at `spare` if `ibis enable` might refuse its path.
    ///
    /// It is not always copied, since a temporary directory may be mounted `noexec`.
    pub(crate) fn at_plain_path(&self, spare: &Path) -> Result<Self> {
        match is_plain(&self.root) {
            true => Ok(self.clone()),
            false => self.copy_to(spare),
        }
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

#[test]
fn only_a_dist_at_an_awkward_path_is_copied() {
    let dir = tempfile::tempdir().unwrap();
    let top = dir.path().canonicalize().unwrap();
    let (plain, spare) = (top.join("plain"), top.join("spare"));
    for part in Dist::PARTS {
        fs::create_dir_all(plain.join(part).parent().unwrap()).unwrap();
        fs::write(plain.join(part), part).unwrap();
    }
    let dist = Dist::at(&plain).unwrap();
    assert_eq!(dist.at_plain_path(&spare).unwrap().root(), plain);
    for name in ["a b", "a=b", "a!b"] {
        let awkward = dist.copy_to(&top.join(name)).unwrap();
        let copy = awkward.at_plain_path(&spare).unwrap();
        assert_eq!(copy.root(), spare);
        assert_eq!(fs::read_to_string(copy.program()).unwrap(), "bin/ibis");
    }
}
