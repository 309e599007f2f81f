package org.ibis.shim;

import java.io.IOException;
import java.net.URISyntaxException;
import java.nio.channels.FileChannel;
import java.util.Deque;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * Follows short-circuit reads of one block, for one thread at a time. A client keeps blocks open
 * and shares them among its threads, so each block has as many of these as it has had readers at
 * once, for each tenant.
 */
final class BlockTracker {
  /** All clients in a JVM share a block's channel, whomever they work for. */
  private static final class Use {
    final FileChannel block;
    final String tenant;

    Use(FileChannel block, String tenant) {
      this.block = block;
      this.tenant = tenant;
    }

    @Override
    public boolean equals(Object other) {
      return other instanceof Use
          && block.equals(((Use) other).block)
          && tenant.equals(((Use) other).tenant);
    }

    @Override
    public int hashCode() {
      return 31 * block.hashCode() + tenant.hashCode();
    }
  }

  /** Each takes two descriptors. Reads that find no room go unscheduled. */
  private static final int MAX_TRACKERS = 1024;

  private static final long SWEEP_MILLIS = 1000;
  private static final int MAX_IDLE_SWEEPS = 60;

  private static final Map<Use, Deque<BlockTracker>> IDLE = new ConcurrentHashMap<>();
  private static final AtomicInteger COUNT = new AtomicInteger();
  private static volatile boolean started;

  /** Guarded by the class's lock, so that threads queued for it do not each fail in turn. */
  private static boolean attempted;

  private final Use use;

  /** Zero for a block that cannot be scheduled, which is remembered as any other is. */
  private final long handle;

  private int idleSweeps;

  private BlockTracker(Use use, long handle) {
    this.use = use;
    this.handle = handle;
  }

  /** One that is the caller's until {@link #after}, or null. */
  static BlockTracker take(FileChannel block)
      throws Unavailable, IOException, URISyntaxException, ReflectiveOperationException {
    Use use = new Use(block, ClientTags.tenant());
    Deque<BlockTracker> idle = IDLE.get(use);
    BlockTracker tracker = idle == null ? null : idle.pollFirst();
    if (tracker != null || COUNT.get() >= MAX_TRACKERS || !(started || start())) {
      return tracker;
    }
    // WebHDFS reads on a DataNode's event loop.
    boolean hurried = Thread.currentThread().getName().contains("EventLoop");
    tracker = new BlockTracker(use, open(block, use.tenant, hurried));
    COUNT.incrementAndGet();
    return tracker;
  }

  /** May wait. */
  void before(long position, int bytes) {
    begin(handle, position, bytes);
  }

  void after(int bytes) {
    end(handle, bytes);
    idleSweeps = 0;
    giveBack();
  }

  private void giveBack() {
    IDLE.compute(
        use,
        (key, known) -> {
          Deque<BlockTracker> idle = known == null ? new ConcurrentLinkedDeque<>() : known;
          idle.addFirst(this);
          return idle;
        });
  }

  private static synchronized boolean start() throws Unavailable, IOException, URISyntaxException {
    if (attempted) {
      return started;
    }
    attempted = true;
    try {
      Settings settings = Settings.read(new Program("hdfs-site.xml"), "conf", "show");
      Installation.loadLibrary();
      configure(settings.get("ibis.agent.socket"), settings.agentUsers());
    } catch (InterruptedException interrupted) {
      // The read is about to fail for it, and the next one tries again.
      attempted = false;
      Thread.currentThread().interrupt();
      return false;
    } catch (ExecutionException failure) {
      throw new IOException(failure);
    }
    Runtime.getRuntime().addShutdownHook(Threads.create("ibis-last-report", BlockTracker::sweep));
    Threads.start(
        "ibis-short-circuit",
        () -> {
          while (true) {
            Thread.sleep(SWEEP_MILLIS);
            sweep();
          }
        });
    started = true;
    return true;
  }

  /** Reports what has been read, and lets go of blocks that the client has closed or left. */
  private static synchronized void sweep() {
    for (Map.Entry<Use, Deque<BlockTracker>> entry : IDLE.entrySet()) {
      Deque<BlockTracker> idle = entry.getValue();
      for (BlockTracker tracker : idle.toArray(new BlockTracker[0])) {
        if (idle.remove(tracker)) {
          tracker.review();
        }
      }
      IDLE.computeIfPresent(entry.getKey(), (key, left) -> left.isEmpty() ? null : left);
    }
  }

  private void review() {
    if (use.block.isOpen() && idleSweeps++ < MAX_IDLE_SWEEPS) {
      flush(handle);
      giveBack();
    } else {
      close(handle);
      COUNT.decrementAndGet();
    }
  }

  private static native void configure(String socket, String agentUsers);

  private static native long open(FileChannel block, String tenant, boolean hurried);

  private static native void begin(long handle, long position, int bytes);

  private static native void end(long handle, int bytes);

  private static native void flush(long handle);

  private static native void close(long handle);
}
