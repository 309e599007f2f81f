package org.ibis.shim;

import java.util.Arrays;
import java.util.Collections;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Starts TWINS in a JVM of which some HDFS client has asked for it. Others never load this class.
 */
final class Twins {
  static final String KEY = "ibis.job.twins";

  private static final String ROTATION_KEY = KEY + ".rotation";
  private static final String NODE_KEY = KEY + ".node";
  private static final String HEDGES_KEY = "dfs.client.hedged.read.threadpool.size";
  private static final String NOTES = "/ibis-twins";

  private static final AtomicBoolean WARNED_OF_VALUE = new AtomicBoolean();
  private static final AtomicBoolean BROKEN = new AtomicBoolean();
  private static volatile boolean started;

  private Twins() {}

  /** Called as a client is made with a value for {@link #KEY}. Never throws. */
  static void prepare(String value) {
    try {
      if (value.equalsIgnoreCase("true")) {
        Installation.loadLibrary();
        ClientWeaver.hookRemoteReads();
      } else if (!WARNED_OF_VALUE.getAndSet(true)) {
        ClientTags.warn(KEY + " is \"" + value + "\"; expected true or false. It is ignored");
      }
    } catch (Throwable fault) {
      giveUp(fault);
    }
  }

  /** Whether a request of this client takes part. {@code local} is its socket's own address. */
  static boolean admits(Object configuration, String local) throws ReflectiveOperationException {
    if (BROKEN.get() || !ClientTags.setting(configuration, KEY).equalsIgnoreCase("true")) {
      return false;
    }
    // A held read would set off a second one.
    if (ClientTags.setting(configuration, HEDGES_KEY).matches("0*[1-9][0-9]*")) {
      return false;
    }
    // A Unix socket has no address.
    long own = NativeTwins.server(local.substring(local.indexOf('/') + 1));
    if (own != NativeTwins.UNKNOWN && !started) {
      start(configuration, own);
    }
    return own != NativeTwins.UNKNOWN;
  }

  /** New requests are then as on stock. */
  static void giveUp(Throwable fault) {
    if (!BROKEN.getAndSet(true)) {
      ClientTags.warn("IBIS reads without TWINS: " + Unavailable.reason(fault));
    }
  }

  private static synchronized void start(Object configuration, long own)
      throws ReflectiveOperationException {
    if (started) {
      return;
    }
    long node = number(configuration, NODE_KEY, 0, 1_000_000);
    long pause = NativeTwins.start(own, node, number(configuration, ROTATION_KEY, 10, 4000));
    String notes = notesFile();
    Threads.start("ibis-twins", () -> follow(notes, pause));
    started = true;
    info("IBIS TWINS has started, with " + (notes == null ? "its own notes" : "notes in " + notes));
  }

  private static void follow(String notes, long pauseMillis) throws InterruptedException {
    long logged = NativeTwins.UNKNOWN;
    while (pauseMillis > 0) {
      long chosen = NativeTwins.exchange(notes);
      if (chosen != logged && chosen != NativeTwins.UNKNOWN) {
        logged = chosen;
        info(
            chosen == 0
                ? "IBIS TWINS is off, since it does not help"
                : "IBIS TWINS is on, with a rotation of " + chosen + " ms");
      }
      Thread.sleep(pauseMillis);
    }
  }

  /** In a directory that YARN gives all of a job's containers on this node, and later removes. */
  private static String notesFile() {
    String dirs = System.getenv("LOCAL_DIRS");
    if (dirs == null || ClientTags.applicationOf(System.getenv("CONTAINER_ID")) == null) {
      return null;
    }
    String dir = Collections.min(Arrays.asList(dirs.split(",", -1)));
    return dir.isEmpty() ? null : dir + NOTES;
  }

  private static long number(Object configuration, String key, long least, long most)
      throws ReflectiveOperationException {
    String text = ClientTags.setting(configuration, key);
    long number = text.matches("[0-9]{1,9}") ? Long.parseLong(text) : NativeTwins.UNKNOWN;
    if (number >= least && number <= most) {
      return number;
    }
    if (!text.isEmpty()) {
      String expected = "expected a whole number from " + least + " to " + most;
      ClientTags.warn(key + " is \"" + text + "\"; " + expected + ". It is ignored");
    }
    return NativeTwins.UNKNOWN;
  }

  private static void info(String line) {
    try {
      Log.daemon().info(line);
    } catch (LinkageError noLogger) {
      // Hadoop and its logger are in another class loader.
    }
  }
}
