package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Collections.emptyList;
import static org.junit.jupiter.api.Assertions.assertEquals;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.sun.net.httpserver.HttpServer;
import java.io.OutputStream;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.VersionInfo;
import org.apache.hadoop.yarn.api.protocolrecords.GetApplicationAttemptsRequest;
import org.apache.hadoop.yarn.api.protocolrecords.MoveApplicationAcrossQueuesRequest;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.NodeId;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.api.records.YarnApplicationAttemptState;
import org.apache.hadoop.yarn.server.api.ResourceManagerAdministrationProtocol;
import org.apache.hadoop.yarn.server.api.ResourceTracker;
import org.apache.hadoop.yarn.server.api.protocolrecords.RefreshQueuesRequest;
import org.apache.hadoop.yarn.server.api.protocolrecords.RegisterNodeManagerRequest;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What the packaged jar reports of a real ResourceManager's queues. A recorder is the broker. */
final class QueuesIT {
  private static final String SCHEDULERS =
      "org.apache.hadoop.yarn.server.resourcemanager.scheduler.";

  private Rig rig;
  private Yarn yarn;
  private HttpServer recorder;
  private volatile JsonNode report = new ObjectMapper().createObjectNode();

  @BeforeEach
  void install(@TempDir Path dir) throws Exception {
    recorder = HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0);
    recorder.createContext(
        "/v1/applications",
        exchange -> {
          report = new ObjectMapper().readTree(exchange.getRequestBody());
          exchange.sendResponseHeaders(204, -1);
          exchange.close();
        });
    recorder.start();
    rig = new Rig(dir);
    yarn = new Yarn(rig, "");
    rig.site.set("ibis.broker.address", "127.0.0.1:" + recorder.getAddress().getPort());
    rig.site.set("ibis.broker.autostart", "false");
  }

  @AfterEach
  void stop() throws Exception {
    rig.stop();
    recorder.stop(0);
  }

  @Test
  void theCapacitySchedulerInEachOfItsModes() throws Exception {
    writeCapacities("70", "30", "25", "75");
    start("capacity.CapacityScheduler");
    awaitShares("{root.etl=70, root.etl.day=25, root.etl.night=75, root.web=30}");
    registerNode();
    ApplicationId job = submit("night");
    awaitQueueOfJob("root.etl.night");
    awaitShares("{root.etl=70, root.etl.day=25, root.etl.night=75, root.web=30}");
    move(job, "web");
    awaitQueueOfJob("root.web");

    writeCapacities("10", "90", "0", "100");
    refresh();
    awaitShares("{root.etl=10, root.etl.day=0, root.etl.night=100, root.web=90}");

    writeCapacities(absolute(40), absolute(10), absolute(4), absolute(16));
    refresh();
    awaitShares("{root.etl=80, root.etl.day=20, root.etl.night=80, root.web=20}");

    // Weights came with Hadoop 3.4.
    if (!VersionInfo.getVersion().startsWith("3.3.")) {
      writeCapacities("1w", "3w", "3w", "2w");
      refresh();
      awaitShares("{root.etl=25, root.etl.day=60, root.etl.night=40, root.web=75}");
    }
    assertEquals(emptyList(), rig.lines("WARN"));
  }

  @Test
  void theFairScheduler() throws Exception {
    writeAllocations("<weight>3</weight>");
    start("fair.FairScheduler");
    registerNode();
    ApplicationId job = submit("etl.night");
    awaitQueueOfJob("root.etl.night");
    awaitShares("{root.default=25, root.etl=75, root.etl.day=20, root.etl.night=80}");
    move(job, "etl.day");
    awaitQueueOfJob("root.etl.day");

    submit("made_on_demand");
    writeAllocations("<weight>8</weight>");
    refresh();
    String children = "root.etl.day=20, root.etl.night=80";
    awaitShares("{root.default=10, root.etl=80, " + children + ", root.made_on_demand=10}");

    writeAllocations("<minResources>92160 mb, 1 vcores</minResources>");
    refresh();
    awaitShares("{root.default=0, root.etl=90, " + children + ", root.made_on_demand=10}");
    assertEquals(emptyList(), rig.lines("WARN"));
  }

  private void start(String scheduler) throws Exception {
    rig.site.set(Yarn.RM + "scheduler.class", SCHEDULERS + scheduler);
    rig.start(ResourceManagerDaemon.class);
    rig.awaitLog(ResourceManagerDaemon.READY);
  }

  private static String absolute(int gibibytes) {
    return "[memory=" + (gibibytes << 10) + ",vcores=" + gibibytes + "]";
  }

  private void writeCapacities(String etl, String web, String day, String night) throws Exception {
    Configuration file = new Configuration(false);
    String root = "yarn.scheduler.capacity.root.";
    file.set(root + "queues", "etl,web");
    file.set(root + "etl.queues", "day,night");
    file.set(root + "etl.capacity", etl);
    file.set(root + "web.capacity", web);
    file.set(root + "etl.day.capacity", day);
    file.set(root + "etl.night.capacity", night);
    try (OutputStream out = Files.newOutputStream(rig.conf().resolve("capacity-scheduler.xml"))) {
      file.writeXml(out);
    }
  }

  private void writeAllocations(String etl) throws Exception {
    String xml =
        "<allocations><queue name='default'/><queue name='etl'>"
            + etl
            + "<queue name='day'/><queue name='night'><weight>4</weight></queue>"
            + "</queue></allocations>";
    Files.write(rig.conf().resolve("fair-scheduler.xml"), xml.getBytes(UTF_8));
  }

  /** A node of 100 GiB that never asks for work, so nothing is sent to its address. */
  private void registerNode() throws Exception {
    yarn.connect(ResourceTracker.class, "resource-tracker.", UserGroupInformation.getCurrentUser())
        .registerNodeManager(
            RegisterNodeManagerRequest.newInstance(
                NodeId.fromString(rig.site.get("ibis.broker.address")),
                0,
                Resource.newInstance(100 << 10, 100),
                VersionInfo.getVersion(),
                emptyList(),
                emptyList()));
    Eventually.holds(() -> report.at("/nodes/0").asText().equals("127.0.0.1"), () -> report);
  }

  private ApplicationId submit(String queue) throws Exception {
    return yarn.submit("job", context -> context.setQueue(queue));
  }

  /** YARN moves only an application whose attempt its scheduler has taken on. */
  private void move(ApplicationId job, String queue) throws Exception {
    Eventually.holds(() -> isScheduled(job), () -> yarn.report(job));
    yarn.asAnn()
        .moveApplicationAcrossQueues(MoveApplicationAcrossQueuesRequest.newInstance(job, queue));
  }

  private boolean isScheduled(ApplicationId job) throws Exception {
    GetApplicationAttemptsRequest request = GetApplicationAttemptsRequest.newInstance(job);
    return yarn.asAnn().getApplicationAttempts(request).getApplicationAttemptList().stream()
        .anyMatch(
            it -> it.getYarnApplicationAttemptState() == YarnApplicationAttemptState.SCHEDULED);
  }

  private void refresh() throws Exception {
    UserGroupInformation admin = UserGroupInformation.getCurrentUser();
    yarn.connect(ResourceManagerAdministrationProtocol.class, "admin.", admin)
        .refreshQueues(RefreshQueuesRequest.newInstance());
  }

  private void awaitQueueOfJob(String path) throws Exception {
    Eventually.holds(
        () -> report.at("/applications/0/queue").asText().equals(path), () -> report + rig.log());
  }

  private void awaitShares(String expected) throws Exception {
    Eventually.holds(() -> percentages().equals(expected), () -> percentages() + rig.log());
  }

  /** Each queue's share, as a percentage of its own and its siblings'. */
  private String percentages() {
    JsonNode queues = report.path("queues");
    Map<String, Double> sums = new TreeMap<>();
    queues.forEach(queue -> sums.merge(parent(queue), queue.get("share").asDouble(), Double::sum));
    Map<String, Long> percentages = new TreeMap<>();
    for (JsonNode queue : queues) {
      double part = queue.get("share").asDouble() / sums.get(parent(queue));
      percentages.put(queue.get("path").asText(), Math.round(100 * part));
    }
    return percentages.toString();
  }

  private static String parent(JsonNode queue) {
    return queue.get("path").asText().replaceFirst("\\.[^.]*$", "");
  }
}
