package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Times small fetches from real shuffle servers. Its name keeps it out of the tests: run it with
 * {@code -Dit.test=ShuffleBenchmark}. It checks the data and the charges, and judges no time.
 */
final class ShuffleBenchmark {
  private static final int ROUNDS = Integer.getInteger("ibis.rounds", 9);
  private static final int FETCHES = Integer.getInteger("ibis.fetches", 10_000);
  private static final int FETCH_BYTES = 16 << 10;

  /** Both compilers have to have finished with both JVMs. */
  private static final int WARM_UP_ROUNDS = 3;

  /** The most map outputs that a reducer asks for in one request. */
  private static final int FULL_REQUEST = 20;

  private static final int CAPPED_JOB = 3;
  private static final int CAPPED_FETCHES = 8;
  private static final int PROBES = 20;
  private static final Route[] ROUTES = {Route.ZERO_COPY, Route.SPARK};

  private final List<Rig> rigs = new ArrayList<>();

  static List<String> releases() {
    return ShuffleIT.releases();
  }

  @AfterEach
  void stop() throws Exception {
    for (Rig rig : rigs) {
      rig.stop();
    }
  }

  @ParameterizedTest
  @MethodSource("releases")
  void measure(String release, @TempDir Path dir) throws Exception {
    Rig stock = start(dir.resolve("stock"), release, /* withIbis= */ false);
    Rig ibis = start(dir.resolve("ibis"), release, /* withIbis= */ true);
    // Netty 3 leaves Nagle's algorithm on, which adds 40 ms to each small response, on stock too.
    if (!release.startsWith("3.3.")) {
      compareCached(release, stock, ibis, 1, 1);
    }
    compareCached(release, stock, ibis, 2, FULL_REQUEST);
    int[] large = new int[CAPPED_FETCHES];
    Arrays.fill(large, 16 << 20);
    MapOutputs capped = new MapOutputs(ibis, CAPPED_JOB, 1, large);
    MapOutputs small = new MapOutputs(ibis, 4, 1, FETCH_BYTES);
    for (Route route : ROUTES) {
      String spread = spread(besideCappedJob(ibis, route, capped.evicted(), small), "%.1f");
      say("%s, %s, an uncached fetch beside a capped job: %s ms", release, route, spread);
    }
  }

  private Rig start(Path dir, String release, boolean withIbis) throws Exception {
    Rig rig = NodeManagerRig.install(Files.createDirectory(dir), release);
    rigs.add(rig);
    rig.jvmOptions.removeIf(option -> !withIbis && option.startsWith("-javaagent"));
    Collections.addAll(rig.jvmOptions, "-XX:-CheckJNICalls", "-XX:TieredStopAtLevel=4");
    // Otherwise Hadoop 3.3 evicts what it has sent.
    rig.site.set("mapreduce.shuffle.manage.os.cache", "false");
    rig.site.set("ibis.tenant." + MapOutputs.applicationId(CAPPED_JOB) + ".limit", "1m");
    ShuffleServers.launch(rig, ROUTES);
    if (withIbis) {
      NodeManagerRig.awaitHooks(rig, "shuffle");
      NodeManagerRig.awaitHooks(rig, "spark-shuffle");
    }
    return rig;
  }

  private static void compareCached(String release, Rig stock, Rig ibis, int job, int maps)
      throws Exception {
    MapOutputs onStock = new MapOutputs(stock, job, maps, FETCH_BYTES);
    MapOutputs onIbis = new MapOutputs(ibis, job, maps, FETCH_BYTES);
    for (Route route : ROUTES) {
      List<Double> stockSeconds = new ArrayList<>();
      List<Double> ratios = new ArrayList<>();
      for (int round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
        boolean stockFirst = round % 2 == 0;
        double first = stockFirst ? time(stock, route, onStock) : time(ibis, route, onIbis);
        double second = stockFirst ? time(ibis, route, onIbis) : time(stock, route, onStock);
        if (round >= 0) {
          stockSeconds.add(stockFirst ? first : second);
          ratios.add(stockFirst ? second / first : first / second);
        }
      }
      say(
          "%s, %s, %d cached fetches, %d a request: stock %s s, IBIS / stock %s",
          release, route, FETCHES, maps, spread(stockSeconds, "%.2f"), spread(ratios, "%.3f"));
    }
    long requests = (long) ROUTES.length * (WARM_UP_ROUNDS + ROUNDS) * (FETCHES / maps);
    Eventually.holds(
        () -> ibis.served(onIbis.application, "shuffle", "read") == requests * maps * FETCH_BYTES,
        ibis::metrics);
  }

  private static double time(Rig rig, Route route, MapOutputs job) throws Exception {
    int maps = job.files.size();
    try (Reducer reducer = Reducer.connect(route, rig, job)) {
      long started = System.nanoTime();
      for (int request = 0; request < FETCHES / maps; request++) {
        assertEquals(maps * FETCH_BYTES, reducer.fetch(0).length);
      }
      return (System.nanoTime() - started) / 1e9;
    }
  }

  /** Milliseconds for each probe, while the server's one event loop has many fetches waiting. */
  private static List<Double> besideCappedJob(
      Rig rig, Route route, MapOutputs capped, MapOutputs small) throws Exception {
    ExecutorService threads = Executors.newCachedThreadPool();
    List<Reducer> reducers = new ArrayList<>();
    List<Future<byte[]>> waiting = new ArrayList<>();
    List<Double> millis = new ArrayList<>();
    try (Reducer probe = Reducer.connect(route, rig, small)) {
      for (int next = 0; next < CAPPED_FETCHES; next++) {
        int partition = next;
        Reducer reducer = Reducer.connect(route, rig, capped);
        reducers.add(reducer);
        waiting.add(threads.submit(() -> reducer.fetch(partition)));
      }
      for (int time = 0; time < PROBES; time++) {
        Thread.sleep(100);
        small.evicted();
        long started = System.nanoTime();
        byte[] data = probe.fetch(0);
        millis.add((System.nanoTime() - started) / 1e6);
        assertArrayEquals(small.expected(0), data);
      }
      assertFalse(waiting.stream().anyMatch(Future::isDone), "the capped job has to be waiting");
    } finally {
      for (Reducer reducer : reducers) {
        reducer.close();
      }
      threads.shutdownNow();
    }
    return millis;
  }

  /** The median, and the range. */
  private static String spread(List<Double> values, String number) {
    List<Double> sorted = new ArrayList<>(values);
    Collections.sort(sorted);
    int last = sorted.size() - 1;
    double median = (sorted.get(last / 2) + sorted.get((last + 1) / 2)) / 2;
    String format = number + " (" + number + " to " + number + ")";
    return String.format(Locale.ROOT, format, median, sorted.get(0), sorted.get(last));
  }

  @SuppressWarnings("AnnotateFormatMethod") // The annotation is not among the dependencies.
  private static void say(String format, Object... values) {
    System.out.println("Hadoop " + String.format(Locale.ROOT, format, values));
  }
}
