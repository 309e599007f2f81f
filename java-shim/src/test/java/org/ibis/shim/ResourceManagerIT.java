package org.ibis.shim;

import static java.util.Collections.emptyMap;
import static java.util.Collections.singletonList;
import static java.util.Collections.singletonMap;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.security.PrivilegedExceptionAction;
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
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.yarn.api.ApplicationClientProtocol;
import org.apache.hadoop.yarn.api.protocolrecords.GetNewApplicationRequest;
import org.apache.hadoop.yarn.api.protocolrecords.KillApplicationRequest;
import org.apache.hadoop.yarn.api.protocolrecords.SubmitApplicationRequest;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.ApplicationSubmissionContext;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.api.records.LocalResource;
import org.apache.hadoop.yarn.api.records.LocalResourceType;
import org.apache.hadoop.yarn.api.records.LocalResourceVisibility;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.api.records.URL;
import org.apache.hadoop.yarn.ipc.YarnRPC;
import org.apache.hadoop.yarn.util.Records;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The packaged jar in a real ResourceManager, with real HDFS and the real broker. */
final class ResourceManagerIT {
  private static final String RM = "yarn.resourcemanager.";

  private Rig rig;
  private String clientAddress;

  @BeforeEach
  void install(@TempDir java.nio.file.Path dir) throws Exception {
    rig = new Rig(dir);
    rig.site.unset("dfs.datanode.plugins");
    rig.site.set(
        RM + "application-master-service.processors", "org.ibis.shim.ResourceManagerPlugin");
    rig.site.set("yarn.scheduler.capacity.root.queues", "default");
    rig.site.set("yarn.scheduler.capacity.root.default.capacity", "100");
  }

  @AfterEach
  void stop() throws Exception {
    rig.stop();
  }

  private void setAddresses(String suffix) throws Exception {
    for (String service : " scheduler. resource-tracker. admin. webapp.".split(" ", -1)) {
      rig.site.set(RM + service + "address" + suffix, rig.freeAddress());
    }
    clientAddress = rig.site.get(RM + "address" + suffix);
  }

  private void start() throws Exception {
    rig.start(Daemons.class, "with a ResourceManager");
    rig.awaitLog(Daemons.READY);
  }

  /** As ann, on a new connection, since a loss of leadership closes the old ones. */
  private ApplicationClientProtocol connect() throws Exception {
    InetSocketAddress address = NetUtils.createSocketAddr(clientAddress);
    PrivilegedExceptionAction<Object> connect =
        () -> YarnRPC.create(rig.site).getProxy(ApplicationClientProtocol.class, address, rig.site);
    return (ApplicationClientProtocol) UserGroupInformation.createRemoteUser("ann").doAs(connect);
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

  /** As ann. With no NodeManager, the application stays unfinished. */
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
    ApplicationClientProtocol yarn = connect();
    ApplicationSubmissionContext context = Records.newRecord(ApplicationSubmissionContext.class);
    context.setApplicationId(
        yarn.getNewApplication(GetNewApplicationRequest.newInstance()).getApplicationId());
    context.setApplicationName(name);
    context.setApplicationTags(new HashSet<>(Arrays.asList(tags)));
    context.setResource(Resource.newInstance(1024, 1));
    context.setAMContainerSpec(
        ContainerLaunchContext.newInstance(
            resources, null, singletonList("true"), null, null, null));
    yarn.submitApplication(SubmitApplicationRequest.newInstance(context));
    return context.getApplicationId();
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
    setAddresses("");
    start();
    ApplicationId set = submit("set \"é\"", stage("set", "ann", "32"));
    submit("tagged", null, "IBIS.weight=8");
    awaitTable("{set \"é\"=32, tagged=8}");
    assertEquals(0, rig.lines("WARN").size(), rig.log());

    connect().forceKillApplication(KillApplicationRequest.newInstance(set));
    submit("bad", stage("bad", "ann", "heavy"));
    submit("bob's", stage("private", "bob", "32"));
    submit("local", new Path(rig.conf().resolve("core-site.xml").toUri()));
    rig.awaitLog("Permission denied: user=ann");
    rig.awaitLog("neither on HDFS");
    rig.awaitLog("ibis.job.weight=heavy");
    String expected = "{bad=1!, bob's=1, local=1, tagged=8}";
    awaitTable(expected);
    assertEquals(3, rig.lines("WARN").size(), rig.log());

    String broker = rig.ibisProcesses().get(0);
    assertEquals(0, new ProcessBuilder("sh", "-c", "kill -9 $0", broker).start().waitFor());
    rig.awaitLog("IBIS broker was killed by signal 9");
    awaitTable(expected);
  }

  @Test
  void theBrokerRunsOnlyBesideTheActiveResourceManager() throws Exception {
    rig.site.set(RM + "ha.enabled", "true");
    rig.site.set(RM + "ha.automatic-failover.enabled", "false");
    rig.site.set(RM + "ha.rm-ids", "one,two");
    rig.site.set(RM + "ha.id", "one");
    setAddresses(".two");
    setAddresses(".one");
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
