package org.ibis.shim;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Collections.emptyList;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.File;
import java.lang.reflect.Method;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URL;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.List;
import org.apache.commons.io.IOUtils;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.util.VersionInfo;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** The one packaged jar against the classes of each supported release, and of one that is not. */
final class HooksIT {
  private static final String DONE = "every group was tried on Hadoop ";

  private static final String JOB = "application_1_0001";

  private Rig rig;

  /**
   * Weaves every hook of the daemons and of clients into this JVM's Hadoop, or fails at the first.
   */
  static final class Weave {
    private Weave() {}

    public static void main(String[] arguments) throws Exception {
      ClassLoader loader = Weave.class.getClassLoader();
      List<HookGroup> groups = new ArrayList<>(DataNodePlugin.groups());
      groups.addAll(NodeManagerShim.groups());
      groups.add(new ReadOrderHooks());
      groups.add(new MapReduceShuffleHooks("shuffle", loader));
      groups.add(new SparkShuffleHooks("spark-shuffle", loader));
      for (HookGroup group : groups) {
        group.weave();
        System.out.println(group.name + " is on");
      }
      for (String mode : new String[] {"rwx------", "rwxr-xr-x"}) {
        Path installedIn = Paths.get(System.getProperty("rig.dir"));
        Files.setPosixFilePermissions(installedIn, PosixFilePermissions.fromString(mode));
        System.out.println(mode + " " + localizerCommand());
      }
      System.out.println(DONE + VersionInfo.getVersion());
    }

    /** What the Linux executor puts after {@code java}. */
    private static List<String> localizerCommand() throws Exception {
      List<String> command = new ArrayList<>();
      InetSocketAddress manager = new InetSocketAddress(InetAddress.getLoopbackAddress(), 1);
      for (Method method : Class.forName(LocalizationHooks.LOCALIZER).getMethods()) {
        if (method.getName().equals("buildMainArgs")) {
          method.invoke(
              null, command, "ann", JOB, "1", manager, "t", emptyList(), new Configuration(false));
        }
      }
      return command;
    }
  }

  static List<String> releases() {
    return Release.chosenOr(Release.SUPPORTED);
  }

  @AfterEach
  void stop() throws Exception {
    rig.stop();
  }

  @ParameterizedTest
  @MethodSource("releases")
  void everyHookMatches(String release, @TempDir Path dir) throws Exception {
    rig = new Rig(dir);
    Release.use(release, rig);
    rig.start(Weave.class);
    rig.awaitLog(DONE + release);
    assertTrue(rig.log().contains("\nshuffle is on"), rig.log());
    assertTrue(rig.log().contains("\nclients is on"), rig.log());

    // A localizer runs as the job's user, and gets the jar only if anybody can read it.
    assertTrue(rig.log().contains("rwx------ [-Dlog4j"), rig.log());
    String options = rig.jvmOptions.get(0) + ", -Dibis.application=" + JOB;
    assertTrue(rig.log().contains("rwxr-xr-x [" + options + ", -Dlog4j"), rig.log());
  }

  @Test
  void aGroupThatDoesNotMatchIsRefusedAloneAndReported(@TempDir Path dir) throws Exception {
    String release = releases().get(0);
    rig = NodeManagerRig.install(dir, release);
    // The real class, with one private field renamed.
    String name = "org/apache/hadoop/mapred/FadvisedChunkedFile.class";
    File jar = Release.jar(release, "hadoop-mapreduce-client-shuffle", rig);
    String bytes = IOUtils.toString(new URL("jar:" + jar.toURI() + "!/" + name), ISO_8859_1);
    Path changed = rig.conf().resolve(name);
    Files.createDirectories(changed.getParent());
    Files.write(changed, bytes.replace("readaheadLength", "prefetchedBytes").getBytes(ISO_8859_1));
    ShuffleServers.launch(rig, Route.ZERO_COPY);

    rig.awaitLog("hooks are off for shuffle");
    String metric = "ibis_hooks_on";
    Eventually.holds(() -> rig.metrics().contains("group=\"shuffle\""), rig::metrics);
    assertEquals(0, rig.metric(metric, "role", "nodemanager", "group", "shuffle"));
    Eventually.holds(() -> rig.metric(metric, "group", "localization") == 1, rig::metrics);
    assertEquals(1, NodeManagerRig.warnings(rig).size(), rig.log());
    assertTrue(rig.log().contains("no field `int readaheadLength` in FadvisedChunkedFile"));

    // Even the plain route, whose classes do match, is as on stock.
    MapOutputs job = new MapOutputs(rig, 1, 1, 5 << 20);
    try (Reducer reducer = Reducer.connect(Route.ZERO_COPY, rig, job)) {
      assertArrayEquals(job.expected(0), reducer.fetch(0));
    }
    assertEquals(0, rig.served(job.application, ".*", ".*"));
  }
}
