//! Unmodified Hadoop jars, fetched through Maven and cached.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{FlockOperation, flock};

const POM: &str = include_str!("pom.xml");

/// The version of a cached release's layout. Raise it with any change to the pom.
const LAYOUT: u32 = 1;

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
        let plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
        ensure!(
            version.starts_with(|c: char| c.is_ascii_digit())
                && version.len() <= 64
                && version.chars().all(plain),
            "{version:?} is not a Hadoop version, such as {}",
            Self::DEFAULT_VERSION
        );
        let cache = cache_dir()?;
        let home = cache.join(format!("hadoop-{version}-v{LAYOUT}"));
        if !home.is_dir() {
            fill_cache(version, &cache, &home)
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
        let mut path = self.home.join("resources").into_os_string();
        path.push(":");
        path.push(self.home.join("lib/*"));
        path
    }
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
    flock(&lock, FlockOperation::LockExclusive)?;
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
    let status = Command::new("mvn")
        .args(["--batch-mode", "validate"])
        .arg(format!("-Dhadoop.version={version}"))
        .current_dir(&partial)
        // Maven shares the lock, so it stays held if Maven outlives this process.
        .stdin(Stdio::from(lock.try_clone()?))
        .stdout(log.try_clone()?)
        .stderr(log)
        .status()
        .context("cannot run mvn; install it with: sudo apt-get install maven")?;
    if !status.success() {
        fs::remove_dir_all(&partial)?;
        let text = String::from_utf8_lossy(&fs::read(&log_path)?).into_owned();
        let reason = text.lines().find(|line| line.contains("ERROR"));
        bail!(
            "{} (see {})",
            reason.unwrap_or("mvn failed"),
            log_path.display()
        );
    }
    Ok(fs::rename(&partial, home)?)
}
