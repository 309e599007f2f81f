//! Unmodified Hadoop jars, fetched through Maven and cached.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{FlockOperation, flock};

use crate::prerequisites::MVN;
use crate::processes::read_lossy;
use crate::wait_for;

const POM: &str = include_str!("pom.xml");

/// The version of a cached release's layout. Raise it with any change to the pom.
const LAYOUT: u32 = 1;

/// Enough for 250 MB over a poor line.
const FETCH_LIMIT: Duration = Duration::from_secs(3600);

/// One release of Hadoop on the local disk.
#[derive(Debug, Clone)]
pub struct Hadoop {
    version: String,
    home: PathBuf,
}

impl Hadoop {
    /// The release that the demo, tests and benchmarks run unless told otherwise.
    pub const DEFAULT_VERSION: &str = "3.4.2";

    /// Returns the release from `$XDG_CACHE_HOME/ibis`, first fetching it with `mvn` if need be.
    ///
    /// Several processes may call this at once, and an interrupted fetch is never used.
    pub fn fetch(version: &str) -> Result<Self> {
        let home = cached_home(version)?;
        if !home.is_dir() {
            fill_cache(version, &cache_dir()?, &home)
                .with_context(|| format!("cannot fetch Hadoop {version}"))?;
        }
        Ok(Self {
            version: version.to_owned(),
            home,
        })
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
        let name = format!("org.apache.hadoop.{artifact}-{}.jar", self.version);
        self.home.join("lib").join(name)
    }

    pub(crate) fn is_cached(version: &str) -> Result<bool> {
        Ok(cached_home(version)?.is_dir())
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

fn cached_home(version: &str) -> Result<PathBuf> {
    let plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
    ensure!(
        version.starts_with(|c: char| c.is_ascii_digit())
            && version.len() <= 64
            && version.chars().all(plain),
        "{version:?} is not a Hadoop version, such as {}",
        Hadoop::DEFAULT_VERSION
    );
    Ok(cache_dir()?.join(format!("hadoop-{version}-v{LAYOUT}")))
}

fn cache_dir() -> Result<PathBuf> {
    let absolute = |name| {
        std::env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let base = absolute("XDG_CACHE_HOME")
        .or_else(|| Some(absolute("HOME")?.join(".cache")))
        .context("set HOME or XDG_CACHE_HOME to an absolute path, for the Hadoop cache")?;
    Ok(base.join("ibis"))
}

fn fill_cache(version: &str, cache: &Path, home: &Path) -> Result<()> {
    fs::create_dir_all(cache).with_context(|| format!("cannot create {}", cache.display()))?;
    let lock = File::create(cache.join("fetch.lock"))
        .with_context(|| format!("cannot write in {}", cache.display()))?;
    wait_for("another fetch", FETCH_LIMIT, || {
        match flock(&lock, FlockOperation::NonBlockingLockExclusive) {
            Err(rustix::io::Errno::WOULDBLOCK) => Ok(None),
            locked => Ok(Some(locked?)),
        }
    })?;
    if home.is_dir() {
        return Ok(());
    }
    let partial = cache.join("partial");
    if partial.exists() {
        fs::remove_dir_all(&partial)?;
    }
    fs::create_dir(&partial)?;
    fs::write(partial.join("pom.xml"), POM)?;
    let log_path = cache.join("fetch.log");
    let log = File::create(&log_path)?;
    let mut maven = Command::new(MVN.find()?)
        .args(["--batch-mode", "validate"])
        .arg(format!("-Dhadoop.version={version}"))
        .current_dir(&partial)
        // Maven shares the lock, so it stays held if Maven outlives this process.
        .stdin(Stdio::from(lock.try_clone()?))
        .stdout(log.try_clone()?)
        .stderr(log)
        .spawn()
        .context("cannot run mvn")?;
    let status = wait_for("mvn", FETCH_LIMIT, || Ok(maven.try_wait()?));
    if !status.as_ref().is_ok_and(|status| status.success()) {
        maven.kill()?;
        maven.wait()?;
        fs::remove_dir_all(&partial)?;
        status?;
        let text = read_lossy(&log_path);
        let reason = text.lines().find(|line| line.contains("ERROR"));
        bail!(
            "{} (see {})",
            reason.unwrap_or("mvn failed"),
            log_path.display()
        );
    }
    Ok(fs::rename(&partial, home)?)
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
