//! The directory `$XDG_CACHE_HOME/ibis`, with one entry for each release.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{FlockOperation, flock};

use crate::processes::read_lossy;
use crate::wait_for;

/// Enough for 400 MB over a poor line.
const FETCH_LIMIT: Duration = Duration::from_secs(3600);

/// The place of one release in the cache.
pub(crate) struct Entry {
    title: String,
    home: PathBuf,
}

/// An entry in the making. No other process touches it.
pub(crate) struct Fetch {
    pub dir: PathBuf,
    log: PathBuf,
    lock: File,
}

impl Entry {
    /// `layout` is the version of the entry's contents, which rises when they are made differently.
    pub fn new(product: &str, version: &str, layout: u32) -> Result<Self> {
        let plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
        ensure!(
            version.starts_with(|c: char| c.is_ascii_digit())
                && version.len() <= 64
                && version.chars().all(plain),
            "{version:?} is not a {product} version, which starts with a digit"
        );
        let name = format!("{}-{version}-v{layout}", product.to_lowercase());
        Ok(Self {
            title: format!("{product} {version}"),
            home: cache_dir()?.join(name.replace(' ', "-")),
        })
    }

    pub fn exists(&self) -> bool {
        self.home.is_dir()
    }

    /// The entry's directory, which `fill` makes if there is none.
    ///
    /// Several processes may call this at once, and an interrupted fetch is never used.
    pub fn get(self, fill: impl FnOnce(&Fetch) -> Result<()>) -> Result<PathBuf> {
        if !self.exists() {
            self.make(fill)
                .with_context(|| format!("cannot fetch {}", self.title))?;
        }
        Ok(self.home)
    }

    fn make(&self, fill: impl FnOnce(&Fetch) -> Result<()>) -> Result<()> {
        let cache = cache_dir()?;
        fs::create_dir_all(&cache).with_context(|| format!("cannot create {}", cache.display()))?;
        let lock = File::create(self.beside("lock"))
            .with_context(|| format!("cannot write in {}", cache.display()))?;
        wait_for("another fetch", FETCH_LIMIT, || {
            match flock(&lock, FlockOperation::NonBlockingLockExclusive) {
                Err(rustix::io::Errno::WOULDBLOCK) => Ok(None),
                locked => Ok(Some(locked?)),
            }
        })?;
        if self.exists() {
            return Ok(());
        }
        let fetch = Fetch {
            dir: self.beside("partial"),
            log: self.beside("log"),
            lock,
        };
        if fetch.dir.exists() {
            fs::remove_dir_all(&fetch.dir)?;
        }
        fs::create_dir(&fetch.dir)?;
        if let Err(error) = fill(&fetch) {
            fs::remove_dir_all(&fetch.dir)?;
            return Err(error);
        }
        Ok(fs::rename(&fetch.dir, &self.home)?)
    }

    fn beside(&self, suffix: &str) -> PathBuf {
        let mut path = self.home.clone().into_os_string();
        path.push(format!(".{suffix}"));
        path.into()
    }
}

impl Fetch {
    /// Runs `command` in the entry's directory.
    pub fn run(&self, command: &mut Command) -> Result<()> {
        let program = Path::new(command.get_program()).file_name();
        let program = program.unwrap_or_default().display().to_string();
        let log = File::create(&self.log)?;
        let mut child = command
            .current_dir(&self.dir)
            // The child shares the lock, so it stays held if the child outlives this process.
            .stdin(Stdio::from(self.lock.try_clone()?))
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()
            .with_context(|| format!("cannot run {program}"))?;
        let status = wait_for(&program, FETCH_LIMIT, || Ok(child.try_wait()?));
        if status.as_ref().is_ok_and(|status| status.success()) {
            return Ok(());
        }
        child.kill()?;
        child.wait()?;
        status?;
        let text = read_lossy(&self.log);
        let is_error = |line: &&str| line.contains("ERROR") || line.contains("error ");
        let reason = text.lines().find(is_error).unwrap_or("no reason given");
        bail!("{program} failed: {reason} (see {})", self.log.display())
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
