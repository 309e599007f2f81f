import java.io.IOException;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/** One node's readers, one for each server. Each reads /stripes/SERVER/NODE again and again. */
public final class StripeReaders {
  private static final long MOST_BYTES = 16L << 30;
  private static final AtomicLong READ_BYTES = new AtomicLong();
  private static final AtomicLong BEGUN = new AtomicLong();

  private StripeReaders() {}

  /**
   * {@code NODE SERVERS GO FROM UNTIL [KEY=VALUE]...}. The times are the wall clock's milliseconds.
   * Each reader asks for its block at once, waits for GO, and is counted from FROM.
   */
  public static void main(String[] words) throws Exception {
    int servers = Integer.parseInt(words[1]);
    long go = Long.parseLong(words[2]);
    long from = Long.parseLong(words[3]);
    long until = Long.parseLong(words[4]);
    Configuration conf = new HdfsConfiguration();
    for (int word = 5; word < words.length; word++) {
      String[] setting = words[word].split("=", 2);
      conf.set(setting[0], setting[1]);
    }
    FileSystem hdfs = FileSystem.get(conf);
    for (int server = 0; server < servers; server++) {
      Path file = new Path("/stripes/" + server + "/" + words[0]);
      new Thread(() -> read(hdfs, file, go)).start();
    }
    sleepUntil(from);
    long before = READ_BYTES.get();
    long began = System.nanoTime();
    if (BEGUN.get() < servers) {
      fail("the readers were not ready in time");
    }
    sleepUntil(until);
    double seconds = (System.nanoTime() - began) / 1e9;
    System.out.println("MiB a second: " + (READ_BYTES.get() - before) / seconds / (1 << 20));
    Runtime.getRuntime().halt(0);
  }

  private static void read(FileSystem hdfs, Path file, long go) {
    byte[] piece = new byte[64 << 10];
    try (FSDataInputStream in = hdfs.open(file)) {
      in.readFully(piece, 0, 1);
      BEGUN.incrementAndGet();
      sleepUntil(go);
      while (READ_BYTES.get() < MOST_BYTES) {
        int length = in.read(piece);
        if (length < 0) {
          in.seek(0);
        } else {
          READ_BYTES.addAndGet(length);
        }
      }
      fail("the disks are not slow");
    } catch (IOException | InterruptedException failure) {
      fail(failure.toString());
    }
  }

  private static void sleepUntil(long time) throws InterruptedException {
    Thread.sleep(Math.max(0, time - System.currentTimeMillis()));
  }

  private static void fail(String reason) {
    System.out.println(reason);
    Runtime.getRuntime().halt(1);
  }
}
