package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Collections.emptyList;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** The packaged jar in real shuffle servers, with the real library and agent. */
final class ShuffleIT {
  private static final int MIB = 1 << 20;
  private static final int CAPPED_JOB = 1;

  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final List<Reducer> reducers = new ArrayList<>();
  private Route[] routes;
  private Rig rig;
  private String server;
  private String agent;

  /** One for each Netty. */
  static List<String> releases() {
    return Release.chosenOr(Arrays.asList("3.3.6", "3.4.2"));
  }

  @AfterEach
  void stop() throws Exception {
    hangUp();
    threads.shutdownNow();
    rig.stop();
  }

  @ParameterizedTest
  @MethodSource("releases")
  void fetchesAreChargedAndPacedOnEveryRoute(String release, @TempDir Path dir) throws Exception {
    rig = NodeManagerRig.install(dir, release);
    rig.site.set("ibis.tenant." + MapOutputs.applicationId(CAPPED_JOB) + ".limit", "1m");
    rig.site.set("rig.log-readahead", "true");
    makeCertificate();
    // On Netty 4, stock Hadoop's copying never learns that it is done, and repeats itself.
    routes =
        Arrays.stream(Route.values())
            .filter(route -> route != Route.COPYING || release.startsWith("3.3."))
            .toArray(Route[]::new);
    server = ShuffleServers.launch(rig, routes);
    for (String group : Arrays.asList("shuffle", "spark-shuffle", "spark-shuffle-2")) {
      NodeManagerRig.awaitHooks(rig, group);
    }
    List<String> agents = rig.ibisProcesses("agent");
    assertEquals(1, agents.size(), "with no DataNode, the NodeManager runs the agent");
    agent = agents.get(0);

    // The lab's libhadoop.so is too old for 3.5, which then has no readahead.
    everyByteArrivesAndIsCharged(/* hadoopReadsAhead= */ !release.startsWith("3.5."));
    MapOutputs small = new MapOutputs(rig, 3, 2, 16 << 10);
    cachedSmallFetchesAreCharged(small);
    int[] partitions = new int[2 * routes.length];
    Arrays.fill(partitions, 5 * MIB / 2);
    MapOutputs capped = new MapOutputs(rig, CAPPED_JOB, 4, partitions);
    aCappedJobHoldsUpNobodyAndLeavesNothingBehind(capped.evicted(), small.evicted());
    assertEquals(emptyList(), NodeManagerRig.warnings(rig));
    aFrozenAgentLetsWaitingFetchesGo(capped.evicted());
  }

  private void makeCertificate() throws Exception {
    String keystore = rig.dir.resolve("keys.jks").toString();
    String make =
        "\"$0\" -genkeypair -keyalg EC -dname CN=localhost -storetype JKS -keystore \"$1\""
            + " -storepass for-tests -keypass for-tests";
    run(make, System.getProperty("java.home") + "/bin/keytool", keystore);
    rig.site.set(HttpReducer.KEYSTORE_KEY, keystore);
    rig.site.set("ssl.server.keystore.password", "for-tests");
  }

  /** Empty, small and large partitions, from the disk and then from the cache. */
  private void everyByteArrivesAndIsCharged(boolean hadoopReadsAhead) throws Exception {
    int[] partitions = {1, 0, 70_001, 4 * MIB + 12_345};
    MapOutputs job = new MapOutputs(rig, 2, 4, partitions);
    long bytes = 0;
    for (Route route : routes) {
      Reducer reducer = connect(route, job.evicted());
      for (int partition : new int[] {3, 0, 1, 2, 3, 2}) {
        assertArrayEquals(job.expected(partition), reducer.fetch(partition), route.name());
        bytes += job.expected(partition).length;
      }
    }
    awaitServed(job, bytes);
    assertTrue(
        readAheadFor(job) || !hadoopReadsAhead, "on an idle disk, Hadoop reads ahead as on stock");
    awaitNothingOpen(job);
  }

  private void cachedSmallFetchesAreCharged(MapOutputs job) throws Exception {
    int fetches = 10;
    fetchOnEveryRoute(job, fetches);
    awaitServed(job, (long) routes.length * fetches * job.expected(0).length);
  }

  /** Each event loop has two fetches of 10 MiB waiting, which get 1 MiB/s among them all. */
  private void aCappedJobHoldsUpNobodyAndLeavesNothingBehind(MapOutputs capped, MapOutputs other)
      throws Exception {
    long readBefore = counter("io", "read_bytes: (\\d+)");
    List<Future<byte[]>> waiting = startFetches(capped);
    fetchOnEveryRoute(other, 5);

    long ticksBefore = cpuTicks();
    long started = System.nanoTime();
    Thread.sleep(1000);
    long elapsedTicks = TimeUnit.NANOSECONDS.toMillis(System.nanoTime() - started) / 10;
    assertTrue(cpuTicks() - ticksBefore < elapsedTicks / 2, "an event loop spins");
    assertFalse(waiting.stream().allMatch(Future::isDone), "the limit does not hold");
    assertFalse(readAheadFor(capped), "Hadoop reads ahead of the agent");
    assertTrue(counter("io", "read_bytes: (\\d+)") - readBefore < 4 * MIB, "the server reads");

    hangUp();
    awaitNothingOpen(capped);
    Eventually.holds(() -> rig.metric("ibis_streams") == 0, rig::metrics);
  }

  private void aFrozenAgentLetsWaitingFetchesGo(MapOutputs capped) throws Exception {
    List<Future<byte[]>> waiting = startFetches(capped);
    run("kill -STOP $0", agent);
    try {
      for (int partition = 0; partition < waiting.size(); partition++) {
        assertArrayEquals(capped.expected(partition), waiting.get(partition).get());
      }
    } finally {
      run("kill -CONT $0", agent);
    }
    rig.awaitLog("unreachable");
  }

  /** Returns once each of the fetches, two on each route, has a stream. */
  private List<Future<byte[]>> startFetches(MapOutputs job) throws Exception {
    List<Future<byte[]>> fetches = new ArrayList<>();
    for (int next = 0; next < 2 * routes.length; next++) {
      int partition = next;
      Reducer reducer = connect(routes[partition / 2], job);
      fetches.add(threads.submit(() -> reducer.fetch(partition)));
    }
    Eventually.holds(() -> openFiles(agent, job).size() >= fetches.size(), rig::metrics);
    return fetches;
  }

  private void fetchOnEveryRoute(MapOutputs job, int times) throws Exception {
    for (Route route : routes) {
      Reducer reducer = connect(route, job);
      for (int time = 0; time < times; time++) {
        assertArrayEquals(job.expected(0), reducer.fetch(0), route.name());
      }
    }
  }

  private Reducer connect(Route route, MapOutputs job) throws Exception {
    Reducer reducer = Reducer.connect(route, rig, job);
    reducers.add(reducer);
    return reducer;
  }

  private void hangUp() throws IOException {
    while (!reducers.isEmpty()) {
      reducers.remove(0).close();
    }
  }

  private void awaitServed(MapOutputs job, long bytes) throws Exception {
    Eventually.holds(
        () -> rig.served(job.application, "shuffle", "read") >= bytes,
        () -> bytes + " bytes in\n" + rig.metrics() + rig.log());
    assertEquals(bytes, rig.served(job.application, ".*", ".*"));
  }

  private boolean readAheadFor(MapOutputs job) throws IOException {
    return Pattern.compile("submit readahead.*" + job.application).matcher(rig.log()).find();
  }

  private void awaitNothingOpen(MapOutputs job) throws Exception {
    for (String process : Arrays.asList(server, agent)) {
      Eventually.holds(() -> openFiles(process, job).isEmpty(), () -> openFiles(process, job));
    }
  }

  private static List<Path> openFiles(String process, MapOutputs job) {
    List<Path> files = new ArrayList<>();
    for (File descriptor : new File("/proc/" + process + "/fd").listFiles()) {
      try {
        files.add(Files.readSymbolicLink(descriptor.toPath()));
      } catch (IOException closed) {
        // It was closed after the listing.
      }
    }
    files.removeIf(file -> !file.startsWith(job.directory));
    return files;
  }

  /** The server's user and system time, in hundredths of a second. */
  private long cpuTicks() throws IOException {
    return counter("stat", "\\)(?: \\S+){11} (\\d+)") + counter("stat", "\\)(?: \\S+){12} (\\d+)");
  }

  private long counter(String file, String pattern) throws IOException {
    String text = new String(Files.readAllBytes(Paths.get("/proc", server, file)), UTF_8);
    Matcher found = Pattern.compile(pattern).matcher(text);
    assertTrue(found.find(), text);
    return Long.parseLong(found.group(1));
  }

  private static void run(String script, String... arguments) throws Exception {
    List<String> command = new ArrayList<>(Arrays.asList("sh", "-c", script));
    command.addAll(Arrays.asList(arguments));
    assertEquals(0, new ProcessBuilder(command).start().waitFor(), script);
  }
}
