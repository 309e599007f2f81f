package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * TWINS in each release's client, against real DataNodes. A rotation has two windows here, and each
 * read begins just as its own has ended.
 */
final class TwinsCheck {
  @TempDir static Path dir;

  private static HdfsRig hdfs;

  static List<String> releases() {
    return Release.chosenOr(Release.SUPPORTED);
  }

  @BeforeAll
  static void start() throws Exception {
    hdfs = new HdfsRig(dir);
    hdfs.start();
    // Servers on one host take their turns in the order of their ports.
    int first = hdfs.node(0).getXferPort() < hdfs.node(1).getXferPort() ? 0 : 1;
    hdfs.store("/twins/0", TwinsProbe.FILE_BYTES, first);
    hdfs.store("/twins/1", TwinsProbe.FILE_BYTES, 1 - first);
  }

  @AfterAll
  static void stop() throws Exception {
    hdfs.stop();
  }

  /** With an installation of its own. */
  private static Rig client(Path home) throws Exception {
    Rig client = new Rig(home);
    for (String file : new String[] {"core-site.xml", "log4j.properties"}) {
      Files.copy(hdfs.rig.conf().resolve(file), client.conf().resolve(file));
    }
    return client;
  }

  private static String run(ProcessBuilder probe) throws Exception {
    File log = Files.createTempFile(dir, "probe", ".log").toFile();
    Process process = probe.redirectOutput(log).start();
    boolean ended = process.waitFor(90, TimeUnit.SECONDS);
    process.destroyForcibly();
    String output = new String(Files.readAllBytes(log.toPath()), UTF_8);
    assertTrue(ended, output);
    assertEquals(0, process.exitValue(), output);
    Rig.assertCleanJni(output);
    return output;
  }

  private static void assertHas(String output, String... parts) {
    for (String part : parts) {
      assertTrue(output.contains(part), "no \"" + part + "\" in:\n" + output);
    }
  }

  @ParameterizedTest
  @MethodSource("releases")
  void onlyAClientThatAsksWaitsForItsWindow(String release, @TempDir Path home) throws Exception {
    Rig client = client(home);
    Release.use(release, client);
    String output = run(client.java(TwinsProbe.class, "whole", "true", "0"));
    assertHas(output, "plain in window 1", "positional in window 0", "stream in window 0");
    assertHas(output, "interrupted in window 1", "on, with a rotation of 2000 ms");
    assertFalse(output.contains("WARN org.ibis"), output);
  }

  @Test
  void containersOfAnotherNodeShareItsServersAndTakeTheOtherWindow(@TempDir Path home)
      throws Exception {
    Rig client = client(home);
    for (String task : new String[] {"both", "alone"}) {
      ProcessBuilder probe = client.java(TwinsProbe.class, task, "true", "1");
      probe.environment().put("CONTAINER_ID", "container_1_0001_01_000002");
      probe.environment().put("LOCAL_DIRS", home.toString());
      assertHas(run(probe), "plain in window 0", "positional in window 1");
    }
  }

  @Test
  void aBadValueOrAMissingLibraryLeavesReadsAsOnStock(@TempDir Path home) throws Exception {
    Rig client = client(home);
    String output = run(client.java(TwinsProbe.class, "both", "yes", "0"));
    assertHas(output, "ibis.job.twins is \"yes\"", "positional in window 1");
    Files.delete(client.library);
    output = run(client.java(TwinsProbe.class, "both", "true", "0"));
    assertHas(output, "IBIS reads without TWINS", "is missing", "positional in window 1");
  }
}
