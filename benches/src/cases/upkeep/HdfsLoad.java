import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;

/**
 * Plain HDFS clients for the benchmarks. Arguments: a command, a directory, an amount, a file whose
 * creation ends an open-ended command, and the ids of the DataNodes for replicas (default: all).
 */
public final class HdfsLoad {
  private static final long SECOND = 1_000_000_000L;
  private static final int GIVE_UP_SECONDS = 60;
  private static final int MIB = 1 << 20;
  private static final long BLOCK_BYTES = 128L * MIB;

  private final DistributedFileSystem hdfs;
  private final Path dir;
  private final long amount;
  private final java.nio.file.Path stopFile;
  private final List<String> nodeIds;
  private final AtomicLong moved = new AtomicLong();
  private final AtomicLong longestCall = new AtomicLong();
  private volatile boolean stopped;

  private HdfsLoad(String[] arguments) throws IOException {
    hdfs = (DistributedFileSystem) FileSystem.get(new HdfsConfiguration());
    dir = new Path(arguments[1]);
    amount = Long.parseLong(arguments[2]);
    stopFile = Paths.get(arguments[3]);
    nodeIds = Arrays.asList(arguments).subList(4, arguments.length);
  }

  public static void main(String[] arguments) throws Exception {
    Thread.setDefaultUncaughtExceptionHandler(
        (thread, failure) -> {
          failure.printStackTrace();
          System.exit(1);
        });
    HdfsLoad load = new HdfsLoad(arguments);
    switch (arguments[0]) {
      case "fill" -> load.fill();
      case "write" -> load.untilStopped(load::overwrite);
      case "read" -> load.untilStopped(number -> load.reread(new Path(load.dir, "" + number)));
      case "log" -> load.log();
      case "create" -> load.createSmallFiles();
      case "replicate" -> load.replicate();
      case "interrupt" -> load.interruptReplication();
      case "decommission" -> load.decommission();
      case "refresh" -> load.hdfs.refreshNodes();
      case "locate" -> System.out.println("port " + load.nodes().get(0).getXferPort());
      default -> throw new IllegalArgumentException(arguments[0]);
    }
    System.exit(0);
  }

  private interface Pass {
    void run(int number) throws IOException;
  }

  /** Writes {@code amount} bytes, as files of one block. */
  private void fill() throws IOException {
    for (int file = 0; file * BLOCK_BYTES < amount; file++) {
      overwrite(file);
    }
  }

  private void overwrite(int number) throws IOException {
    byte[] piece = new byte[64 << 10];
    try (FSDataOutputStream out = create("" + number)) {
      for (long at = 0; at < BLOCK_BYTES && !stopped; at += piece.length) {
        long started = System.nanoTime();
        out.write(piece);
        count(piece.length, started);
      }
    }
  }

  private void reread(Path file) throws IOException {
    byte[] piece = new byte[64 << 10];
    try (FSDataInputStream in = hdfs.open(file)) {
      // So that each pass goes to the disk.
      in.setDropBehind(true);
      for (int length = 0; length >= 0 && !stopped; ) {
        long started = System.nanoTime();
        length = in.read(piece);
        count(Math.max(0, length), started);
      }
    }
  }

  private void count(long bytes, long started) {
    moved.addAndGet(bytes);
    longestCall.accumulateAndGet(System.nanoTime() - started, Math::max);
  }

  /** Repeats a pass on each of {@code amount} threads. */
  private void untilStopped(Pass pass) throws Exception {
    long started = System.nanoTime();
    List<Future<?>> threads = repeat(pass, amount);
    System.out.println("started 1");
    while (!Files.exists(stopFile) && threads.stream().noneMatch(Future::isDone)) {
      Thread.sleep(100);
    }
    System.out.println("rate " + moved.get() / secondsSince(started) / MIB);
    stopped = true;
    for (Future<?> thread : threads) {
      thread.get();
    }
    System.out.println("stall-seconds " + (double) longestCall.get() / SECOND);
  }

  private List<Future<?>> repeat(Pass pass, long count) {
    ExecutorService pool = Executors.newCachedThreadPool();
    List<Future<?>> threads = new ArrayList<>();
    for (int number = 0; number < count; number++) {
      int own = number;
      Callable<Void> loop =
          () -> {
            while (!stopped) {
              pass.run(own);
            }
            return null;
          };
      threads.add(pool.submit(loop));
    }
    return threads;
  }

  /** Flushes 4 KiB a hundred times a second, for {@code amount} seconds, and then syncs as long. */
  private void log() throws IOException {
    try (FSDataOutputStream out = create("log")) {
      for (String kind : List.of("warm-up", "hflush", "hsync")) {
        Pass append =
            number -> {
              out.write(new byte[4096]);
              if (kind.equals("hsync")) {
                out.hsync();
              } else {
                out.hflush();
              }
            };
        time(kind, kind.equals("warm-up") ? 1 : amount, SECOND / 100, append);
      }
    }
  }

  /** Makes ten one-packet files a second on the SSD volume, and watches the node's heartbeats. */
  private void createSmallFiles() throws IOException {
    hdfs.mkdirs(dir);
    hdfs.setStoragePolicy(dir, "ALL_SSD");
    long[] heartbeat = {0, 0};
    Pass create =
        number -> {
          try (FSDataOutputStream out = create("" + number)) {
            out.write(new byte[4096]);
          }
          long last = nodes().get(0).getLastUpdateMonotonic();
          heartbeat[1] = Math.max(heartbeat[1], heartbeat[0] == 0 ? 0 : last - heartbeat[0]);
          heartbeat[0] = last;
        };
    time("warm-up", 2, SECOND / 10, create);
    heartbeat[1] = 0;
    time("create", amount, SECOND / 10, create);
    System.out.println("heartbeat-gap-ms " + heartbeat[1]);
  }

  /** Calls do not queue behind a slow one, so each figure is one call's own time. */
  private static void time(String name, long seconds, long period, Pass call) throws IOException {
    List<Long> times = new ArrayList<>();
    for (long first = System.nanoTime(); secondsSince(first) < seconds; ) {
      long started = System.nanoTime();
      call.run(times.size());
      times.add(System.nanoTime() - started);
      LockSupport.parkNanos(started + period - System.nanoTime());
    }
    Collections.sort(times);
    System.out.println(name + "-median-ms " + times.get(times.size() / 2) / 1e6);
    System.out.println(name + "-p99-ms " + times.get(times.size() * 99 / 100) / 1e6);
  }

  /** Gives every file a second replica, and waits until they all have one. */
  private void replicate() throws Exception {
    long started = System.nanoTime();
    long bytes = askForTwoReplicas();
    for (FileStatus file : hdfs.listStatus(dir)) {
      while (lacksReplica(file)) {
        Thread.sleep(50);
      }
    }
    System.out.println("rate " + bytes / secondsSince(started) / MIB);
  }

  /**
   * Starts recovery and then a reader, and times how soon that gets {@code amount} bytes a second.
   */
  private void interruptReplication() throws Exception {
    AtomicLong passes = new AtomicLong();
    // Or the time would be that of loading classes.
    reread(new Path("/wanted/1"));
    askForTwoReplicas();
    Thread.sleep(4000);
    long started = System.nanoTime();
    repeat(number -> reread(new Path("/wanted", "" + (passes.getAndIncrement() % 2))), 1);
    long before;
    do {
      before = moved.get();
      Thread.sleep(500);
    } while (2 * (moved.get() - before) < amount && secondsSince(started) < GIVE_UP_SECONDS);
    System.out.println("yield-seconds " + (secondsSince(started) - 0.5));
    long waiting = Arrays.stream(hdfs.listStatus(dir)).filter(this::lacksReplica).count();
    System.out.println("blocks-left " + waiting);
  }

  private long askForTwoReplicas() throws IOException {
    for (FileStatus file : hdfs.listStatus(dir)) {
      hdfs.setReplication(file.getPath(), (short) 2);
    }
    return hdfs.getContentSummary(dir).getLength();
  }

  private boolean lacksReplica(FileStatus file) {
    try {
      return hdfs.getFileBlockLocations(file, 0, 1)[0].getNames().length < 2;
    } catch (IOException failure) {
      throw new UncheckedIOException(failure);
    }
  }

  /** Has the NameNode read its list of excluded nodes, and waits until the node is out. */
  private void decommission() throws Exception {
    long started = System.nanoTime();
    hdfs.refreshNodes();
    while (!nodes().get(0).isDecommissioned()) {
      Thread.sleep(200);
    }
    System.out.println("seconds " + secondsSince(started));
  }

  private FSDataOutputStream create(String name) throws IOException {
    InetSocketAddress[] places =
        nodes().stream()
            .map(node -> new InetSocketAddress(node.getIpAddr(), node.getXferPort()))
            .toArray(InetSocketAddress[]::new);
    return hdfs.createFile(new Path(dir, name))
        .recursive()
        .replication((short) places.length)
        .favoredNodes(places)
        .build();
  }

  private List<DatanodeInfo> nodes() throws IOException {
    return Arrays.stream(hdfs.getDataNodeStats())
        .filter(node -> nodeIds.isEmpty() || nodeIds.contains(node.getDatanodeUuid()))
        .toList();
  }

  private static double secondsSince(long started) {
    return (double) (System.nanoTime() - started) / SECOND;
  }
}
