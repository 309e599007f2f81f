package org.ibis.shim;

import static java.util.Collections.emptyMap;
import static java.util.Collections.singletonMap;
import static org.ibis.shim.Yarn.RM;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.OutputStream;
import java.util.Arrays;
import java.util.HashSet;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.ha.HAServiceProtocol;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolClientSideTranslatorPB;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.yarn.api.protocolrecords.KillApplicationRequest;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.LocalResource;
import org.apache.hadoop.yarn.api.records.LocalResourceType;
import org.apache.hadoop.yarn.api.records.LocalResourceVisibility;
import org.apache.hadoop.yarn.api.records.URL;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The packaged jar in a real ResourceManager, with real HDFS and the real broker. */
final class ResourceManagerIT {
  private Rig rig;
  private Yarn yarn;

  @BeforeEach
  void install(@TempDir java.nio.file.Path dir) throws Exception {
    rig = new Rig(dir);
    rig.site.unset("dfs.datanode.plugins");
    rig.site.set("yarn.scheduler.capacity.root.queues", "default");
    rig.site.set("yarn.scheduler.capacity.root.default.capacity", "100");
  }

  @AfterEach
  void stop() throws Exception {
    rig.stop();
  }

  private void start() throws Exception {
    rig.start(Daemons.class, "with a ResourceManager");
    rig.awaitLog(Daemons.READY);
  }

  /** A job.xml that only its owner can read. */
  private Path stage(String name, String owner, String weight) throws Exception {
    Configuration job = new Configuration();
    job.set("ibis.job.weight", weight);
    job.set("ibis.mode", "enforce");
    try (FileSystem hdfs = FileSystem.newInstance(rig.site)) {
      Path file = hdfs.makeQualified(new Path("/" + name + ".xml"));
      try (OutputStream out = hdfs.create(file)) {
        job.writeXml(out);
      }
      hdfs.setOwner(file, owner, owner);
      hdfs.setPermission(file, new FsPermission("600"));
      return file;
    }
  }

  private ApplicationId submit(String name, Path jobXml, String... tags) throws Exception {
    Map<String, LocalResource> resources =
        jobXml == null
            ? emptyMap()
            : singletonMap(
                "job.xml",
                LocalResource.newInstance(
                    URL.fromPath(jobXml),
                    LocalResourceType.FILE,
                    LocalResourceVisibility.APPLICATION,
                    1,
                    1));
    return yarn.submit(
        name,
        context -> {
          context.setApplicationTags(new HashSet<>(Arrays.asList(tags)));
          context.getAMContainerSpec().setLocalResources(resources);
        });
  }

  /** Each job's weight by its name, with a "!" for each warning. */
  private String table() throws Exception {
    String page = rig.get("ibis.broker.address", "/v1/jobs");
    if (!page.startsWith("{")) {
      return page;
    }
    Map<String, String> weights = new TreeMap<>();
    for (JsonNode job : new ObjectMapper().readTree(page).get("jobs")) {
      assertEquals("ann", job.get("user").asText());
      String name = job.get("name").asText();
      weights.put(name, job.get("weight").asText());
      job.get("warnings").forEach(warning -> weights.merge(name, "!", String::concat));
    }
    return weights.toString();
  }

  private void awaitTable(String expected) throws Exception {
    Eventually.holds(() -> table().equals(expected), () -> table() + "\n" + rig.log());
  }

  @Test
  void weightsReachTheBroker() throws Exception {
    yarn = new Yarn(rig, "");
    start();
    ApplicationId set = submit("set \"é\"", stage("set", "ann", "32"));
    submit("tagged", null, "IBIS.weight=8");
    awaitTable("{set \"é\"=32, tagged=8}");
    assertEquals(0, rig.lines("WARN").size(), rig.log());

    yarn.asAnn().forceKillApplication(KillApplicationRequest.newInstance(set));
    submit("bad", stage("bad", "ann", "heavy"));
    submit("bob's", stage("private", "bob", "32"));
    submit("local", new Path(rig.conf().resolve("core-site.xml").toUri()));
    rig.awaitLog("Permission denied: user=ann");
    rig.awaitLog("neither on HDFS");
    rig.awaitLog("ibis.job.weight=heavy");
    String expected = "{bad=1!, bob's=1, local=1, tagged=8}";
    awaitTable(expected);
    assertEquals(3, rig.lines("WARN").size(), rig.log());

    signalBroker("KILL");
    rig.awaitLog("IBIS broker was killed by signal 9");
    awaitTable(expected);

    String frozen = signalBroker("STOP");
    Eventually.holds(() -> !rig.ibisProcesses().contains(frozen), rig::log);
    awaitTable(expected);
  }

  /** Returns its process id. */
  private String signalBroker(String signal) throws Exception {
    String broker = rig.ibisProcesses().get(0);
    Process kill = new ProcessBuilder("sh", "-c", "kill -$0 $1", signal, broker).start();
    assertEquals(0, kill.waitFor());
    return broker;
  }

  @Test
  void theBrokerRunsOnlyBesideTheActiveResourceManager() throws Exception {
    rig.site.set(RM + "ha.enabled", "true");
    rig.site.set(RM + "ha.automatic-failover.enabled", "false");
    rig.site.set(RM + "ha.rm-ids", "one,two");
    rig.site.set(RM + "ha.id", "one");
    new Yarn(rig, ".two");
    yarn = new Yarn(rig, ".one");
    start();
    assertTrue(rig.ibisProcesses().isEmpty());
    HAServiceProtocol admin =
        new HAServiceProtocolClientSideTranslatorPB(
            NetUtils.createSocketAddr(rig.site.get(RM + "admin.address.one")), rig.site);
    HAServiceProtocol.StateChangeRequestInfo request =
        new HAServiceProtocol.StateChangeRequestInfo(
            HAServiceProtocol.RequestSource.REQUEST_BY_USER);
    for (int term = 2; term <= 3; term++) {
      admin.transitionToActive(request);
      submit("job", null, "ibis.weight=" + term);
      awaitTable("{job=" + term + "}");
      admin.transitionToStandby(request);
      Eventually.holds(() -> rig.ibisProcesses().isEmpty(), rig::log);
    }
    RPC.stopProxy(admin);
    assertEquals(0, rig.lines("WARN").size(), rig.log());
  }
}
