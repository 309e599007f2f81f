import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.Queue;
import java.util.Random;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;

/** Puts files of one block on some of the DataNodes, and reads them again and again. */
public final class Skewed {
  private static final int PIECE_BYTES = 64 << 10;
  private static final int MIB = 1 << 20;

  private final DistributedFileSystem hdfs;
  private final Path dir;
  private final AtomicLong readBytes = new AtomicLong();

  private Skewed(String dir) throws IOException {
    hdfs = (DistributedFileSystem) FileSystem.get(new HdfsConfiguration());
    this.dir = new Path(dir);
  }

  /**
   * {@code write DIR FILES MIB NODES [POLICY]}, {@code verify DIR}, {@code read DIR THREADS
   * SECONDS} or {@code time DIR THREADS PASSES}. NODES are places in the order of their names.
   */
  public static void main(String[] words) throws Exception {
    Skewed skewed = new Skewed(words[1]);
    int[] numbers = Arrays.stream(words).skip(2).limit(2).mapToInt(Integer::parseInt).toArray();
    switch (words[0]) {
      case "write":
        skewed.write(numbers[0], numbers[1], words[4], words.length > 5 ? words[5] : null);
        break;
      case "verify":
        skewed.verify();
        break;
      case "read":
        skewed.read(numbers[0], Integer.MAX_VALUE, numbers[1]);
        break;
      case "time":
        skewed.read(numbers[0], numbers[1], Integer.MAX_VALUE);
        break;
      default:
        throw new IllegalArgumentException(words[0]);
    }
    System.exit(0);
  }

  private void write(int files, int mib, String places, String policy) throws IOException {
    DatanodeInfo[] all = hdfs.getDataNodeStats();
    Arrays.sort(
        all,
        Comparator.comparing(DatanodeInfo::getHostName)
            .thenComparing(DatanodeInfo::getDatanodeUuid));
    InetSocketAddress[] nodes =
        Arrays.stream(places.split(","))
            .map(place -> all[Integer.parseInt(place)])
            .map(node -> new InetSocketAddress(node.getIpAddr(), node.getXferPort()))
            .toArray(InetSocketAddress[]::new);
    hdfs.mkdirs(dir);
    if (policy != null) {
      hdfs.enableErasureCodingPolicy(policy);
      hdfs.setErasureCodingPolicy(dir, policy);
    }
    byte[] piece = new byte[PIECE_BYTES];
    for (int number = 0; number < files; number++) {
      Path file = new Path(dir, "" + number);
      Random noise = new Random(file.getName().hashCode());
      try (FSDataOutputStream out =
          hdfs.createFile(file)
              .replication((short) nodes.length)
              .blockSize((long) mib * MIB)
              .favoredNodes(nodes)
              .build()) {
        for (int pieces = mib * (MIB / PIECE_BYTES); pieces > 0; pieces--) {
          noise.nextBytes(piece);
          out.write(piece);
        }
      }
    }
  }

  private void verify() throws IOException {
    byte[] expected = new byte[PIECE_BYTES];
    byte[] found = new byte[PIECE_BYTES];
    for (FileStatus file : hdfs.listStatus(dir)) {
      Random noise = new Random(file.getPath().getName().hashCode());
      try (FSDataInputStream in = hdfs.open(file.getPath())) {
        for (long at = 0; at < file.getLen(); at += PIECE_BYTES, readBytes.addAndGet(PIECE_BYTES)) {
          noise.nextBytes(expected);
          in.readFully(found);
          if (!Arrays.equals(expected, found)) {
            throw new IOException(file.getPath() + " is wrong at " + at);
          }
        }
      }
    }
    System.out.println("Verified MiB: " + readBytes.get() / MIB);
  }

  /** No two threads have one file at a time, since they would share the disk's reads. */
  private void read(int threads, int passes, int seconds) throws Exception {
    Queue<Path> free = new ConcurrentLinkedQueue<>();
    Arrays.stream(hdfs.listStatus(dir)).forEach(file -> free.add(file.getPath()));
    AtomicLong left = new AtomicLong((long) passes * free.size());
    ExecutorService pool = Executors.newCachedThreadPool(Skewed::daemon);
    List<Future<?>> readers = new ArrayList<>();
    long started = System.nanoTime();
    for (int count = Math.min(threads, free.size()); count > 0; count--) {
      readers.add(
          pool.submit(
              () -> {
                while (left.getAndDecrement() > 0) {
                  Path file = free.remove();
                  readWhole(file);
                  free.add(file);
                }
                return null;
              }));
    }
    System.out.println("Readers: " + readers.size());
    double elapsed = 0;
    while (elapsed < seconds && !readers.isEmpty()) {
      Thread.sleep(20);
      for (Future<?> reader : new ArrayList<>(readers)) {
        if (reader.isDone()) {
          reader.get();
          readers.remove(reader);
        }
      }
      elapsed = (System.nanoTime() - started) / 1e9;
    }
    System.out.println("MiB a second: " + readBytes.get() / elapsed / MIB);
    System.out.println("Job seconds: " + elapsed);
  }

  private void readWhole(Path file) throws IOException {
    byte[] piece = new byte[PIECE_BYTES];
    try (FSDataInputStream in = hdfs.open(file)) {
      // As if the data were larger than the nodes' memory.
      in.setDropBehind(true);
      for (int length = in.read(piece); length >= 0; length = in.read(piece)) {
        readBytes.addAndGet(length);
      }
    }
  }

  private static Thread daemon(Runnable body) {
    Thread thread = new Thread(body);
    thread.setDaemon(true);
    return thread;
  }
}
