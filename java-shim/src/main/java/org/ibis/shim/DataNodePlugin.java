package org.ibis.shim;

import java.io.File;
import java.lang.instrument.Instrumentation;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.util.ServicePlugin;

/**
 * For {@code dfs.datanode.plugins}: hooks block reads and writes, and keeps the node's agent
 * running. All of it happens on a thread of its own, while the DataNode serves as on stock Hadoop.
 */
public final class DataNodePlugin implements ServicePlugin {
  private static final long AGENT_START_NANOS = TimeUnit.SECONDS.toNanos(10);
  private static final long AGENT_POLL_MILLIS = 20;
  private static final long NOTICE_POLL_MILLIS = 1000;

  /** The hooks and the library belong to the JVM, which in tests holds several DataNodes. */
  private static boolean hooked;

  private final Log log = Log.daemon();
  private final Log alarm = new Alarm(log, System::nanoTime);
  private volatile Thread thread;

  @Override
  public void start(Object dataNode) {
    thread = Threads.start("ibis-datanode", this::run);
  }

  @Override
  public void stop() {
    Thread running = thread;
    if (running != null) {
      running.interrupt();
    }
  }

  @Override
  public void close() {
    stop();
  }

  @Override
  public String toString() {
    return "IBIS";
  }

  private void run() throws InterruptedException {
    try {
      hook();
      serve(Settings.await("hdfs-site.xml", log));
    } catch (Unavailable | RuntimeException | LinkageError failure) {
      log.warn("IBIS is off, and this DataNode runs as stock: " + Unavailable.reason(failure));
    }
  }

  private static synchronized void hook() throws Unavailable {
    if (hooked) {
      return;
    }
    Instrumentation instrumentation = Premain.instrumentation();
    if (instrumentation == null) {
      throw new Unavailable(
          "its JVM has no -javaagent for ibis-shim.jar; `ibis enable` adds that to"
              + " HDFS_DATANODE_OPTS in hadoop-env.sh");
    }
    DataNodeHooks hooks = new DataNodeHooks();
    Installation.loadLibrary();
    hooks.apply(instrumentation);
    hooked = true;
  }

  private void serve(Settings settings) throws InterruptedException {
    String socket = settings.get("ibis.agent.socket");
    Supervisor agent = settings.supervisor("agent", log, alarm);
    try {
      if (agent == null) {
        settings.logWarnings(log);
      } else {
        startAndAwait(agent, new File(socket));
      }
      NativeBridge.configure(socket, settings.get("ibis.agent.user"));
      log.info("IBIS hooks are on for block reads and writes; the agent's socket is " + socket);
      while (true) {
        logNotices();
        Thread.sleep(NOTICE_POLL_MILLIS);
      }
    } finally {
      if (agent != null) {
        agent.stop();
      }
    }
  }

  /** A stream opened before the agent listens would raise a false alarm. */
  private static void startAndAwait(Supervisor agent, File socket) throws InterruptedException {
    long leftOver = socket.lastModified();
    long started = System.nanoTime();
    agent.start();
    while (!agent.endedOnce() && System.nanoTime() - started < AGENT_START_NANOS) {
      long made = socket.lastModified();
      // Also gives the agent time to go from bind to listen.
      Thread.sleep(AGENT_POLL_MILLIS);
      if (made != 0 && made != leftOver) {
        return;
      }
    }
  }

  private void logNotices() {
    for (String notice = NativeBridge.takeNotice();
        notice != null;
        notice = NativeBridge.takeNotice()) {
      // The supervisor may have told of the same outage already.
      (notice.contains("unreachable") ? alarm : log).warn(notice);
    }
  }
}
