//! HiveServer2, running its queries on Tez.

use std::net::TcpStream;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Setup, Tez};
use crate::cluster::Port;
use crate::software::maven;
use crate::{Cluster, Hadoop, Java, Job, NodeSpec, wait_for};

const VERSION: &str = "4.0.1";
const START_LIMIT: Duration = Duration::from_secs(300);

/// Hive's jars, and those of the Tez that it was released for.
#[derive(Debug)]
pub struct Hive {
    home: PathBuf,
    tez: Tez,
}

/// A server with a metastore of its own. Dropping it kills it.
pub struct HiveServer<'a> {
    cluster: &'a Cluster<'a>,
    setup: Setup,
    jar: String,
    port: Port,
    _server: Job,
}

impl Hive {
    /// The user that the server runs as.
    pub const USER: &str = "hive";

    /// Returns Hive 4.0 from the cache, first fetching it with `mvn` if need be.
    pub fn fetch() -> Result<Self> {
        Ok(Self {
            home: maven::jars("Hive", VERSION, 1, include_str!("hive.pom.xml"))?,
            tez: Tez::fetch("0.10.4")?,
        })
    }

    /// The Hadoop and the Java that this Hive was released for.
    pub fn hadoop() -> Result<Hadoop> {
        Ok(Hadoop::fetch("3.3.6")?.on(Java::fetch(8)?))
    }

    /// `node`, with what Hive needs to act as other users.
    pub fn trusted_by(node: NodeSpec) -> NodeSpec {
        node.with("hadoop.proxyuser.hive.hosts", "*")
            .with("hadoop.proxyuser.hive.users", "*")
            .with("dfs.permissions.enabled", false)
    }

    /// Starts the server.
    pub fn start<'a>(&self, cluster: &'a Cluster<'a>, impersonate: bool) -> Result<HiveServer<'a>> {
        let setup = Setup::new(cluster, "hive", &self.home)?;
        let port = Port::reserve()?;
        write_site(&setup, &port, impersonate)?;
        let source = include_str!("HiveClient.java");
        let jar = setup.compile(cluster, "home/lib/*", "HiveClient", source)?;
        let client = (cluster.client(0))
            // With this variable set, Hive would submit every query as that user.
            .unset("HADOOP_USER_NAME")
            .env(
                "HADOOP_CLIENT_OPTS",
                &format!("-DHADOOP_USER_NAME={}", Self::USER),
            )
            .class_path(setup.path("conf"))
            .class_path(setup.path("home/lib/*"));
        let mut server = (self.tez.add_to(cluster, client)?)
            .start(&["-Xmx1g", "org.apache.hive.service.server.HiveServer2"])?;
        wait_for("Hive to start", START_LIMIT, || {
            ensure!(!server.succeeded()?, "Hive has stopped");
            let retries = server.log().contains("Error starting HiveServer2");
            ensure!(!retries, "Hive cannot start; set IBIS_LAB_LOGS to see why");
            Ok(TcpStream::connect(port.to_string()).ok().map(drop))
        })?;
        Ok(HiveServer {
            cluster,
            setup,
            jar,
            port,
            _server: server,
        })
    }
}

impl HiveServer<'_> {
    /// Runs `statements` in one session of `user`'s. Each result's row is printed after `row: `.
    pub fn run(&self, user: &str, statements: &[&str]) -> Result<Job> {
        let url = format!("jdbc:hive2://{}/default", self.port);
        (self.cluster.client(0))
            .class_path(&self.jar)
            .class_path(self.setup.path("home/lib/*"))
            .start(&[&["HiveClient", &url, user], statements].concat())
    }
}

fn write_site(setup: &Setup, port: &Port, impersonate: bool) -> Result<()> {
    let database = format!("jdbc:derby:{};create=true", setup.path("metastore"));
    setup.write_site(
        "hive-site.xml",
        &[
            ("hive.server2.enable.doAs", &impersonate.to_string()),
            ("hive.server2.thrift.bind.host", "127.0.0.1"),
            ("hive.server2.thrift.port", &port.number().to_string()),
            ("hive.server2.webui.port", "0"),
            ("hive.server2.logging.operation.enabled", "false"),
            ("hive.server2.tez.initialize.default.sessions", "false"),
            ("hive.async.log.enabled", "false"),
            ("hive.execution.engine", "tez"),
            ("hive.tez.container.size", "512"),
            ("hive.exec.local.scratchdir", &setup.path("scratch")),
            ("hive.user.install.directory", "/tmp"),
            // Maven has no scripts for the metastore's schema, so it makes its own tables, and the
            // services that need further ones stay off.
            ("javax.jdo.option.ConnectionURL", &database),
            ("datanucleus.schema.autoCreateAll", "true"),
            ("hive.metastore.schema.verification", "false"),
            ("hive.metastore.try.direct.sql", "false"),
            ("hive.notification.event.poll.interval", "0s"),
            ("hive.scheduled.queries.executor.enabled", "false"),
            ("hive.server2.materializedviews.registry.impl", "DUMMY"),
            ("hive.query.results.cache.enabled", "false"),
            ("hive.stats.autogather", "false"),
        ],
    )
}
