//! Engines other than MapReduce, unmodified, on a lab cluster.
//!
//! Fetch an engine before starting the cluster, which may cut the thread off from the network.

mod hbase;
mod hive;
mod metadata;
mod skewed;
mod spark;
mod tez;
mod tpch;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::cluster::to_xml;
use crate::processes::output_of;
use crate::{Cluster, Java};
pub use hbase::{HBase, HBaseServer};
pub use hive::{Hive, HiveServer};
pub use metadata::{CallRate, MetadataLoad};
pub use skewed::Skewed;
pub use spark::{Spark, SparkSort};
pub use tez::Tez;
pub(crate) use tpch::Tpch;

/// Compiles the replayer of SWIM traces, and returns its jar.
pub(crate) fn swim_jar(cluster: &Cluster) -> Result<String> {
    let setup = Setup::new(cluster, "swim", cluster.hadoop().home())?;
    setup.compile(cluster, "conf", "Swim", include_str!("Swim.java"))
}

/// Compiles the writers of synced blocks, and returns their jar.
pub(crate) fn block_writers_jar(cluster: &Cluster) -> Result<String> {
    let setup = Setup::new(cluster, "writers", cluster.hadoop().home())?;
    setup.compile(
        cluster,
        "conf",
        "BlockWriters",
        include_str!("BlockWriters.java"),
    )
}

/// Compiles `StripeReaders.java`, which describes its arguments, and returns its jar.
pub fn stripe_readers_jar(cluster: &Cluster) -> Result<String> {
    let setup = Setup::new(cluster, "stripes", cluster.hadoop().home())?;
    let source = include_str!("StripeReaders.java");
    setup.compile(cluster, "conf", "StripeReaders", source)
}

/// A new directory in the workspace for one engine. Its `home` is a link to the release, since
/// class paths are split at characters that the cache's path may hold.
struct Setup {
    dir: PathBuf,
}

impl Setup {
    fn new(cluster: &Cluster, name: &str, home: &Path) -> Result<Self> {
        let dir = tempfile::Builder::new()
            .prefix(name)
            .tempdir_in(cluster.workspace().path())?
            .keep();
        std::os::unix::fs::symlink(home, dir.join("home"))?;
        fs::create_dir(dir.join("conf"))?;
        Ok(Self { dir })
    }

    fn path(&self, relative: &str) -> String {
        self.dir.join(relative).display().to_string()
    }

    /// Writes a file in `conf`. Of two values for one key, the later counts.
    fn write_site(&self, file: &str, settings: &[(&str, &str)]) -> Result<()> {
        let owned = |(key, value): &(&str, &str)| (key.to_string(), value.to_string());
        let settings: BTreeMap<_, _> = settings.iter().map(owned).collect();
        Ok(fs::write(
            self.dir.join("conf").join(file),
            to_xml(&settings),
        )?)
    }

    /// Compiles one class against `jars` and Hadoop, and returns the jar that holds it.
    fn compile(&self, cluster: &Cluster, jars: &str, class: &str, source: &str) -> Result<String> {
        let tools = Java::installed()?.home().join("bin");
        let (file, jar) = (self.path(&format!("{class}.java")), self.path("job.jar"));
        fs::write(&file, source)?;
        let mut class_path = std::ffi::OsString::from(format!("{}:", self.path(jars)));
        class_path.push(cluster.hadoop().class_path());
        let mut javac = Command::new(tools.join("javac"));
        javac.args(["-J-XX:TieredStopAtLevel=1", "-proc:none", "--release", "8"]);
        javac.args(["-d", &self.path("classes"), &file, "-cp"]);
        output_of(javac.arg(class_path)).with_context(|| format!("cannot compile {class}"))?;
        let mut archiver = Command::new(tools.join("jar"));
        output_of(archiver.args(["cf", &jar, "-C", &self.path("classes"), "."]))?;
        Ok(jar)
    }
}
