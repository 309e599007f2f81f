//! One of Hadoop's main classes, started as Hadoop's own scripts would start it.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, ExitStatus};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::prerequisites::{BASH, java_home};
use crate::processes::{log_tail, read_lossy};
use crate::{Workspace, hadoop, wait_for};

/// Arguments: the name of the daemon's options variable, the class path, then Java's own.
/// The options are split into words, unquoted, exactly as in `hadoop-functions.sh`.
const LAUNCH: &str = r#"
. "$HADOOP_CONF_DIR/hadoop-env.sh"
own_options=${!1}
class_path=$HADOOP_CONF_DIR:$2${HADOOP_CLASSPATH:+:$HADOOP_CLASSPATH}
shift 2
CLASSPATH=$class_path exec "$JAVA_HOME/bin/java" $HADOOP_OPTS $own_options "$@"
"#;

/// Starts JVMs from one configuration directory.
#[derive(Debug, Clone)]
pub(super) struct Launcher<'a> {
    pub workspace: &'a Workspace,
    pub hadoop_home: PathBuf,
    pub conf_dir: PathBuf,
    pub log_dir: PathBuf,
    pub patched_classes: Option<PathBuf>,
}

impl Launcher<'_> {
    pub fn start(&self, name: &str, options_variable: &str, args: &[&str]) -> Result<Jvm> {
        let mut class_path = std::ffi::OsString::new();
        if let Some(dir) = &self.patched_classes {
            class_path.push(dir);
            class_path.push(":");
        }
        class_path.push(hadoop::class_path_at(&self.hadoop_home));
        let log = self.log_dir.join(format!("{name}.log"));
        let output = File::create(&log)?;
        let child = (self.workspace.command(BASH.find()?))
            .args(["-c", LAUNCH, name, options_variable])
            .arg(class_path)
            .args(args)
            .env("JAVA_HOME", java_home()?)
            .env("HADOOP_HOME", &self.hadoop_home)
            .env("HADOOP_USER_NAME", super::USER)
            .env("HADOOP_CONF_DIR", &self.conf_dir)
            .stdout(output.try_clone()?)
            .stderr(output)
            .spawn()
            .with_context(|| format!("cannot start {name}"))?;
        Ok(Jvm {
            name: name.to_owned(),
            child,
            log,
        })
    }
}

/// A running JVM. Dropping it kills it: what Hadoop has acknowledged survives that, and an orderly
/// stop takes ten seconds.
#[derive(Debug)]
pub(crate) struct Jvm {
    name: String,
    child: Child,
    log: PathBuf,
}

impl Jvm {
    pub fn log(&self) -> String {
        read_lossy(&self.log)
    }

    /// Whether it has ended well. It is an error if it has ended badly.
    pub fn succeeded(&mut self) -> Result<bool> {
        let status = self.child.try_wait()?;
        if let Some(status) = status.filter(|status| !status.success()) {
            bail!(self.obituary(status));
        }
        Ok(status.is_some())
    }

    pub fn ensure_running(&mut self) -> Result<()> {
        let status = self.child.try_wait()?;
        ensure!(status.is_none(), self.obituary(status.unwrap_or_default()));
        Ok(())
    }

    pub fn wait(&mut self, limit: Duration) -> Result<()> {
        let name = self.name.clone();
        wait_for(&name, limit, || Ok(self.succeeded()?.then_some(())))
    }

    fn obituary(&self, status: ExitStatus) -> String {
        format!("{} ended with {status}{}", self.name, log_tail(&self.log))
    }
}

impl Drop for Jvm {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
