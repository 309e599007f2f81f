package org.ibis.shim;

import java.io.IOException;
import java.util.Arrays;
import java.util.Random;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/** A client of {@link TwinsCheck}'s files, which prints when its reads end. */
final class TwinsProbe {
  static final int FILE_BYTES = 2 << 20;
  static final int ROTATION_MILLIS = 2000;
  static final int WINDOW_MILLIS = ROTATION_MILLIS / 2;

  private static final byte[] DATA = new byte[FILE_BYTES];

  private TwinsProbe() {}

  /** A task's name, the value of the job's key, and the node's number. */
  public static void main(String[] words) throws Exception {
    new Random(FILE_BYTES).nextBytes(DATA);
    // It loads Hadoop's reader before anybody has asked for the hook.
    FileSystem plain = FileSystem.newInstance(new Configuration());
    readPiece(plain.open(file(0)));
    Configuration conf = new Configuration();
    conf.set("ibis.job.twins", words[1]);
    conf.set("ibis.job.twins.node", words[2]);
    conf.setInt("ibis.job.twins.rotation", ROTATION_MILLIS);
    FileSystem client = FileSystem.newInstance(conf);
    FSDataInputStream first = client.open(file(0));
    readPiece(first);
    if (words[0].equals("alone")) {
      // It never meets the second server, but may hear of it.
      Thread.sleep(1500);
    } else {
      readPiece(client.open(file(1)));
    }

    sleepUntil(closed(words[2]));
    readPiece(plain.open(file(0)));
    report("plain");
    sleepUntil(closed(words[2]));
    readPiece(first);
    report("positional");
    if (words[0].equals("whole")) {
      first.readFully(new byte[1]);
      sleepUntil(closed(words[2]));
      byte[] found = DATA.clone();
      Arrays.fill(found, 1, FILE_BYTES, (byte) 0);
      first.readFully(found, 1, FILE_BYTES - 1);
      report(Arrays.equals(DATA, found) ? "stream" : "corrupt");
      interruptAWait(first, closed(words[2]));
    }
    System.exit(0);
  }

  private static Path file(int server) {
    return new Path("/twins/" + server);
  }

  /** A moment just after this node's window for the first server. */
  private static int closed(String node) {
    return node.equals("1") ? 0 : WINDOW_MILLIS;
  }

  private static void sleepUntil(int phase) throws InterruptedException {
    Thread.sleep(Math.floorMod(phase + 20 - System.currentTimeMillis(), (long) ROTATION_MILLIS));
  }

  private static void report(String what) {
    System.out.println(what + " in window " + window());
  }

  private static long window() {
    return System.currentTimeMillis() % ROTATION_MILLIS / WINDOW_MILLIS;
  }

  private static void readPiece(FSDataInputStream in) throws IOException {
    byte[] found = new byte[4096];
    in.readFully(1000, found);
    if (!Arrays.equals(Arrays.copyOfRange(DATA, 1000, 1000 + found.length), found)) {
      throw new AssertionError("the wrong bytes");
    }
  }

  private static void interruptAWait(FSDataInputStream in, int phase) throws InterruptedException {
    Thread reader =
        new Thread(
            () -> {
              try {
                readPiece(in);
              } catch (IOException expected) {
                // Hadoop has seen the flag.
              }
            });
    sleepUntil(phase);
    reader.start();
    Thread.sleep(100);
    reader.interrupt();
    reader.join(TimeUnit.SECONDS.toMillis(30));
    report("interrupted");
  }
}
