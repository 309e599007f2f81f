package org.ibis.shim;

import static java.util.Collections.emptyList;
import static java.util.Collections.singletonList;
import static java.util.Collections.singletonMap;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.file.Files;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.zip.ZipEntry;
import java.util.zip.ZipOutputStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.service.Service;
import org.apache.hadoop.yarn.api.ApplicationClientProtocol;
import org.apache.hadoop.yarn.api.protocolrecords.GetNewApplicationRequest;
import org.apache.hadoop.yarn.api.protocolrecords.SubmitApplicationRequest;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.ApplicationSubmissionContext;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.api.records.LocalResource;
import org.apache.hadoop.yarn.api.records.LocalResourceType;
import org.apache.hadoop.yarn.api.records.LocalResourceVisibility;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.api.records.URL;
import org.apache.hadoop.yarn.client.ClientRMProxy;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.util.Records;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** The packaged jar in a real NodeManager, as it downloads jobs' files and uploads their logs. */
final class NodeManagerIT {
  private static final int MIB = 1 << 20;

  /** Checksums, an archive's index and the NodeManager's own small logs. Less than any one file. */
  private static final int SLACK_BYTES = 256 << 10;

  /** Its limit is a standing one, since a download can end before a tag has reached the agent. */
  private static final ApplicationId CAPPED_JOB = ApplicationId.newInstance(1700000000000L, 1);

  private Rig rig;
  private FileSystem hdfs;

  /** {@link Daemons}, and a NodeManager once the ResourceManager listens. */
  static final class Cluster {
    private Cluster() {}

    public static void main(String[] arguments) throws Exception {
      NodeManagerRig.bindOnlyLoopback();
      new Thread(() -> Daemons.main(new String[] {"with a ResourceManager"})).start();
      Configuration site = new YarnConfiguration();
      Eventually.holds(() -> listens(site.get(YarnConfiguration.RM_ADDRESS)), () -> site);
      Service manager =
          Class.forName("org.apache.hadoop.yarn.server.nodemanager.NodeManager")
              .asSubclass(Service.class)
              .getConstructor()
              .newInstance();
      manager.init(site);
      manager.start();
    }

    private static boolean listens(String address) {
      InetSocketAddress server = NetUtils.createSocketAddr(address);
      try (Socket socket = new Socket(server.getAddress(), server.getPort())) {
        return socket.isConnected();
      } catch (IOException notYet) {
        return false;
      }
    }
  }

  static List<String> releases() {
    return Release.chosenOr(singletonList("3.3.6"));
  }

  @AfterEach
  void stop() throws Exception {
    if (hdfs != null) {
      hdfs.close();
    }
    rig.stop();
  }

  @ParameterizedTest
  @MethodSource("releases")
  void eachJobPaysForItsOwnFilesAndLogs(String release, @TempDir java.nio.file.Path dir)
      throws Exception {
    start(dir, release);
    Map<Integer, String> jobsBySize = new HashMap<>();
    ApplicationClientProtocol yarn =
        ClientRMProxy.createRMProxy(rig.site, ApplicationClientProtocol.class);
    LocalResource shared = upload("shared", 8 * MIB, LocalResourceVisibility.PUBLIC);
    // The same user's, so that a client left in FileSystem's cache would show.
    for (int bytes : new int[] {MIB, 2 * MIB}) {
      jobsBySize.put(bytes, submit(yarn, bytes, shared));
    }
    for (Map.Entry<Integer, String> job : jobsBySize.entrySet()) {
      awaitCharge(job.getValue(), "hdfs", "write", job.getKey());
      awaitCharge(job.getValue(), "other", "read", job.getKey());
      awaitCharge(job.getValue(), "hdfs", "read", 2 * job.getKey());
      awaitCharge(job.getValue(), "other", "write", 2 * job.getKey());
    }
    Eventually.holds(() -> rig.metric("ibis_streams") == 0, rig::metrics);
    aCappedJobStartsBeforeItExpires(yarn);
    assertEquals(emptyList(), NodeManagerRig.warnings(rig));
  }

  /** At the job's limit, its archive's files would take more than four minutes. */
  private void aCappedJobStartsBeforeItExpires(ApplicationClientProtocol yarn) throws Exception {
    Path archive = new Path("/many.zip");
    try (ZipOutputStream zip = new ZipOutputStream(hdfs.create(archive))) {
      for (int file = 0; file < 64; file++) {
        zip.putNextEntry(new ZipEntry("file" + file));
        zip.write(new byte[MIB / 4]);
      }
    }
    java.nio.file.Path started = rig.dir.resolve("started");
    ApplicationSubmissionContext job =
        job(
            yarn,
            singletonMap("many", resource(archive, LocalResourceVisibility.APPLICATION)),
            "touch '" + started + "'");
    job.setApplicationId(CAPPED_JOB);
    yarn.submitApplication(SubmitApplicationRequest.newInstance(job));
    Eventually.holds(() -> Files.exists(started), () -> rig.metrics() + rig.log());
    String id = CAPPED_JOB.toString();
    assertTrue(rig.metric("ibis_wait_seconds_total", "tenant", id) >= 1, rig.metrics());
  }

  private void start(java.nio.file.Path dir, String release) throws Exception {
    rig = NodeManagerRig.install(dir, release);
    Files.createDirectories(dir.resolve("hadoop/dfs/data"));
    for (String service : " scheduler. resource-tracker. admin. webapp.".split(" ", -1)) {
      rig.site.set("yarn.resourcemanager." + service + "address", rig.freeAddress());
    }
    for (String service : " localizer. webapp.".split(" ", -1)) {
      rig.site.set("yarn.nodemanager." + service + "address", rig.freeAddress());
    }
    rig.site.set("yarn.nodemanager.disk-health-checker.enable", "false");
    rig.site.set("yarn.resourcemanager.nodemanagers.heartbeat-interval-ms", "100");
    rig.site.set("yarn.scheduler.capacity.root.queues", "default");
    rig.site.set("yarn.scheduler.capacity.root.default.capacity", "100");
    rig.site.set("yarn.scheduler.capacity.maximum-am-resource-percent", "1");
    rig.site.set("yarn.log-aggregation-enable", "true");
    rig.site.set(
        YarnConfiguration.RM_APPLICATION_MASTER_SERVICE_PROCESSORS,
        "org.ibis.shim.ResourceManagerPlugin");
    rig.site.set(YarnConfiguration.RM_AM_EXPIRY_INTERVAL_MS, "75000");
    rig.site.set("ibis.tenant." + CAPPED_JOB + ".limit", "64k");
    rig.start(Cluster.class);
    rig.awaitLog(Daemons.READY);
    NodeManagerRig.awaitHooks(rig, "blocks");
    NodeManagerRig.awaitHooks(rig, "log-aggregation");
    hdfs = FileSystem.newInstance(rig.site);
  }

  /** A job with a file, an archive and a log of {@code bytes} each. It logs what it downloaded. */
  private String submit(ApplicationClientProtocol yarn, int bytes, LocalResource shared)
      throws Exception {
    Map<String, LocalResource> resources = new HashMap<>();
    resources.put("shared", shared);
    resources.put("file", upload(bytes + ".bin", bytes, LocalResourceVisibility.PRIVATE));
    resources.put("archive", upload(bytes + ".zip", bytes, LocalResourceVisibility.APPLICATION));
    String command = "cmp file archive/in/it && cat file >'<LOG_DIR>'/stdout";
    ApplicationSubmissionContext job = job(yarn, resources, command);
    yarn.submitApplication(SubmitApplicationRequest.newInstance(job));
    return job.getApplicationId().toString();
  }

  private static ApplicationSubmissionContext job(
      ApplicationClientProtocol yarn, Map<String, LocalResource> resources, String command)
      throws Exception {
    ApplicationSubmissionContext job = Records.newRecord(ApplicationSubmissionContext.class);
    job.setApplicationId(
        yarn.getNewApplication(GetNewApplicationRequest.newInstance()).getApplicationId());
    job.setResource(Resource.newInstance(1024, 1));
    job.setMaxAppAttempts(1);
    job.setAMContainerSpec(
        ContainerLaunchContext.newInstance(
            resources, null, singletonList(command), null, null, null));
    return job;
  }

  private LocalResource upload(String name, int bytes, LocalResourceVisibility visibility)
      throws IOException {
    byte[] data = new byte[bytes];
    new Random(bytes).nextBytes(data);
    Path path = new Path("/" + name);
    boolean archive = name.endsWith(".zip");
    try (OutputStream out = hdfs.create(path)) {
      if (archive) {
        ZipOutputStream zip = new ZipOutputStream(out);
        zip.putNextEntry(new ZipEntry("in/it"));
        zip.write(data);
        zip.finish();
      } else {
        out.write(data);
      }
    }
    return resource(path, visibility);
  }

  private LocalResource resource(Path path, LocalResourceVisibility visibility) throws IOException {
    FileStatus status = hdfs.getFileStatus(path);
    return LocalResource.newInstance(
        URL.fromPath(status.getPath()),
        path.getName().endsWith(".zip") ? LocalResourceType.ARCHIVE : LocalResourceType.FILE,
        visibility,
        status.getLen(),
        status.getModificationTime());
  }

  private void awaitCharge(String job, String kind, String direction, long bytes) throws Exception {
    String what = job + " " + kind + " " + direction + " " + bytes + " in\n";
    Eventually.holds(
        () -> rig.served(job, kind, direction) >= bytes, () -> what + rig.metrics() + rig.log());
    assertTrue(rig.served(job, kind, direction) < bytes + SLACK_BYTES, what + rig.metrics());
  }
}
