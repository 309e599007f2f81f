package org.ibis.shim;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;

/** Keeps the library's figures fresh, on a thread of its own, so that no choice waits for them. */
final class LoadFeed {
  private static final long PAUSE_MILLIS = 1000;

  /** A large cluster's figures are fetched less often, but always before they are stale. */
  private static final long LONGEST_PAUSE_MILLIS = 2500;

  private static final int BYTES_PER_PAUSE_MILLI = 4096;

  /** The broker and the agents start at about the same time as this daemon. */
  private static final long WARN_AFTER_NANOS = TimeUnit.SECONDS.toNanos(30);

  private final Placement placement;
  private final Log log = Log.daemon();
  private long lastGood = System.nanoTime();
  private boolean announced;
  private boolean warned;

  private LoadFeed(Placement placement) {
    this.placement = placement;
  }

  /** Until the thread is interrupted. */
  static Thread start(Placement placement) {
    return Threads.start("ibis-loads", new LoadFeed(placement)::run);
  }

  private void run() throws InterruptedException {
    try {
      placement.publish();
      Installation.loadLibrary();
      LoadSource source = placement == Placement.NAME_NODE ? fromBroker() : fromAgent();
      while (true) {
        Thread.sleep(Math.min(Math.max(PAUSE_MILLIS, refresh(source)), LONGEST_PAUSE_MILLIS));
      }
    } catch (Unavailable | RuntimeException | LinkageError failure) {
      sayOff(Unavailable.reason(failure));
    } finally {
      placement.disks = 0;
    }
  }

  private LoadSource fromBroker() throws InterruptedException {
    String problem = new ReadOrderHooks().apply();
    if (problem != null) {
      log.warn("IBIS leaves the order of replicas for readers to Hadoop: " + problem);
    }
    Settings settings = Settings.await("hdfs-site.xml", log, "ibis.broker.address");
    placement.keepLocal = Boolean.parseBoolean(settings.get("ibis.placement.keep-local"));
    Path credentials = settings.file("ibis.security.dir");
    return new LoadSource(
        settings.get("ibis.broker.address"),
        settings.file("ibis.security.tls.authority-file"),
        credentials == null ? null : credentials.resolve("reader.secret"));
  }

  private LoadSource fromAgent() throws InterruptedException {
    // The DataNode's plug-in reads the same settings, and says what is wrong with them.
    Settings settings = Settings.await("hdfs-site.xml", SILENT);
    return new LoadSource(settings.get("ibis.agent.http-address"), null, null);
  }

  /** Returns the pause that the answer's size calls for. */
  private long refresh(LoadSource source) {
    long started = System.nanoTime();
    try {
      ByteBuffer json = source.fetch();
      long delay = TimeUnit.NANOSECONDS.toMillis(System.nanoTime() - started);
      int disks =
          NativePlacement.update(placement == Placement.DATA_NODE, json, json.position(), delay);
      if (disks == NativePlacement.UNREADABLE) {
        throw new IOException("the answer holds no disks' loads");
      }
      note(disks, "no agent with ibis.placement.enabled enforces and reaches the broker");
      return json.position() / BYTES_PER_PAUSE_MILLI;
    } catch (IOException failure) {
      note(0, failure.getMessage());
      return 0;
    }
  }

  private void note(int disks, String whyNone) {
    placement.disks = disks;
    if (disks > 0) {
      lastGood = System.nanoTime();
      if (!announced || warned) {
        log.info("IBIS places blocks by the load of " + disks + (disks == 1 ? " disk" : " disks"));
      }
      announced = true;
      warned = false;
    } else if (!warned && System.nanoTime() - lastGood > WARN_AFTER_NANOS) {
      warned = true;
      sayOff(whyNone);
    }
  }

  private void sayOff(String reason) {
    log.warn("This " + placement.daemon + " places blocks as stock, without IBIS: " + reason);
  }

  private static final Log SILENT =
      new Log() {
        @Override
        public void info(String line) {}

        @Override
        public void warn(String line) {}
      };
}
