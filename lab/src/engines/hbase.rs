//! A standalone HBase, which keeps its data in the cluster's HDFS.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::Setup;
use crate::cluster::Port;
use crate::software::maven;
use crate::{Client, Cluster, Job, wait_for};

const VERSION: &str = "2.6.4-hadoop3";
const START_LIMIT: Duration = Duration::from_secs(300);

/// What HBase's own script opens on Java 11 and later.
const OPEN_MODULES: &str = "\
    -Dorg.apache.hbase.thirdparty.io.netty.tryReflectionSetAccessible=true \
    --add-opens=java.base/java.nio=ALL-UNNAMED --add-opens=java.base/sun.nio.ch=ALL-UNNAMED \
    --add-opens=java.base/java.lang.reflect=ALL-UNNAMED --add-opens=java.base/java.util=ALL-UNNAMED \
    --add-opens=java.base/java.util.concurrent=ALL-UNNAMED \
    --add-opens=java.base/jdk.internal.ref=ALL-UNNAMED \
    --add-exports=java.base/jdk.internal.misc=ALL-UNNAMED";

/// HBase's jars.
#[derive(Debug)]
pub struct HBase {
    home: PathBuf,
}

/// A master, a region server and ZooKeeper in one JVM. Dropping it kills that.
pub struct HBaseServer<'a> {
    cluster: &'a Cluster<'a>,
    setup: Setup,
    jar: String,
    server: Job,
    _zookeeper: Port,
}

impl HBase {
    /// Returns HBase 2.6 from the cache, first fetching it with `mvn` if need be.
    pub fn fetch() -> Result<Self> {
        let home = maven::jars("HBase", VERSION, 1, include_str!("hbase.pom.xml"))?;
        Ok(Self { home })
    }

    /// Starts an empty HBase under `/hbase`. `settings` go in its
    /// `hbase-site.xml`, and `options` to its JVM.
    pub fn start<'a>(
        &self,
        cluster: &'a Cluster<'a>,
        settings: &[(&str, &str)],
        options: &[&str],
    ) -> Result<HBaseServer<'a>> {
        let setup = Setup::new(cluster, "hbase", &self.home)?;
        let zookeeper = Port::reserve()?;
        let (port, tmp) = (zookeeper.number().to_string(), setup.path("tmp"));
        let root = format!("{}/hbase", cluster.hdfs_url());
        let mut site = vec![
            ("hbase.rootdir", &*root),
            ("hbase.tmp.dir", &tmp),
            ("hbase.zookeeper.property.clientPort", &port),
            ("hbase.zookeeper.quorum", "127.0.0.1"),
            ("hbase.master.hostname", "localhost"),
            ("hbase.unsafe.regionserver.hostname", "localhost"),
            ("hbase.master.ipc.address", "127.0.0.1"),
            ("hbase.regionserver.ipc.address", "127.0.0.1"),
            ("hbase.master.port", "0"),
            ("hbase.regionserver.port", "0"),
            ("hbase.master.info.port", "-1"),
            ("hbase.regionserver.info.port", "-1"),
        ];
        site.extend(settings);
        setup.write_site("hbase-site.xml", &site)?;
        let source = include_str!("HBaseLoad.java");
        let jar = setup.compile(cluster, "home/lib/*", "HBaseLoad", source)?;

        cluster.delete("/hbase")?;
        let main = ["-Xmx1g", "org.apache.hadoop.hbase.master.HMaster", "start"];
        let mut server = start_java(cluster.client(0), &setup, &[options, &main].concat())?;
        wait_for("HBase to start", START_LIMIT, || {
            ensure!(!server.succeeded()?, "HBase has stopped");
            let ready = server.log().contains("Master has completed initialization");
            Ok(ready.then_some(()))
        })?;
        Ok(HBaseServer {
            cluster,
            setup,
            jar,
            server,
            _zookeeper: zookeeper,
        })
    }
}

impl HBaseServer<'_> {
    /// The size of the value in each of the client's rows.
    pub const ROW_BYTES: u64 = 4096;

    /// Starts a client. `HBaseLoad.java` describes the steps.
    pub fn load(&self, steps: &[&str]) -> Result<Job> {
        let client = self.cluster.client(0).class_path(&self.jar);
        start_java(client, &self.setup, &[&["HBaseLoad"], steps].concat())
    }

    /// Everything that the server has logged.
    pub fn log(&self) -> String {
        self.server.log()
    }
}

/// As `bin/hbase` does, this passes Hadoop's scripts and `hadoop-env.sh` by.
fn start_java(client: Client, setup: &Setup, args: &[&str]) -> Result<Job> {
    let args: Vec<_> = OPEN_MODULES.split(' ').chain(args.to_vec()).collect();
    client
        .class_path(setup.path("conf"))
        .class_path(setup.path("home/lib/*"))
        .start_java(&args)
}
