package org.ibis.shim;

import java.io.IOException;
import java.lang.ref.WeakReference;
import java.net.InetAddress;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;
import org.ibis.api.internal.Dialer;

/**
 * The two threads behind a call queue. One loads the library and talks to the broker, and the other
 * keeps time. Hadoop does not tell a queue that it has been replaced, so they rest while no handler
 * uses it, and end once it has been collected.
 */
final class CallQueueDuty {
  private static final String ENABLED = "ibis.metadata.enabled";
  private static final long TICK_MILLIS = 100;
  private static final long REPORT_MILLIS = 1000;
  private static final int QUIET_REPORTS_OF_AN_UNUSED_QUEUE = 3;

  /** As long as the library goes by the last answer. */
  private static final long FRESH_NANOS = TimeUnit.SECONDS.toNanos(5);

  private final WeakReference<NameNodeCallQueue<?>> queue;
  private final Handlers handlers;
  private final int capacity;
  private final String namespace;
  private final Log log = Log.daemon();

  private volatile boolean isResting;
  private volatile boolean hasEnded;
  private int quietReports;
  private long answeredAt;
  private boolean isAnswered;
  private boolean hasWarned;

  private CallQueueDuty(NameNodeCallQueue<?> queue, String namespace) {
    this.queue = new WeakReference<>(queue);
    this.handlers = queue.handlers();
    this.capacity = queue.capacity();
    this.namespace = namespace;
  }

  /** {@code namespace} is {@code ipc.PORT}. */
  static void start(NameNodeCallQueue<?> queue, String namespace) {
    Threads.start("ibis-call-reports", new CallQueueDuty(queue, namespace)::run);
  }

  private void run() throws InterruptedException {
    try {
      Settings settings = Settings.await("hdfs-site.xml", log, Term.BROKER_ADDRESS);
      if (!Boolean.parseBoolean(settings.get(ENABLED))) {
        throw new Unavailable(ENABLED + " is not true");
      }
      Installation.loadLibrary();
      RpcCalls.check();
      serve(settings);
    } catch (Unavailable | IOException | RuntimeException | LinkageError failure) {
      warn(Unavailable.reason(failure));
    }
  }

  private void serve(Settings settings) throws Unavailable, IOException, InterruptedException {
    String named = settings.get("ibis.agent.node-name");
    String node = named.isEmpty() ? InetAddress.getLocalHost().getHostName() : named;
    int port = Integer.parseInt(namespace.substring(namespace.lastIndexOf('.') + 1));
    Path credentials = settings.file("ibis.security.dir");
    Path secret = credentials == null ? null : credentials.resolve("agent.secret");
    CallOrder order = new CallOrder(CallBridge.open(capacity));
    try (CallLink link =
        new CallLink(settings.get(Term.BROKER_ADDRESS), settings.file(Dialer.AUTHORITY), secret)) {
      attach(order);
      Threads.start("ibis-call-clock", () -> keepTime(order));
      answeredAt = System.nanoTime();
      for (Thread.sleep(2 * TICK_MILLIS); look(); Thread.sleep(REPORT_MILLIS)) {
        order.forget();
        if (isResting) {
          answeredAt = System.nanoTime();
        } else {
          exchange(link, order, CallBridge.report(order.handle(), node, port));
        }
      }
    } finally {
      hasEnded = true;
      // A queue that is still in use finds its handle closed, and goes on without it.
      CallBridge.close(order.handle());
    }
  }

  /** In a method of its own, like the others that hold the queue, so that no frame keeps it. */
  private void attach(CallOrder order) {
    NameNodeCallQueue<?> live = queue.get();
    if (live != null) {
      live.attach(order);
    }
  }

  /** Whether the queue is still there. */
  private boolean look() throws Unavailable {
    NameNodeCallQueue<?> live = queue.get();
    if (live == null) {
      return false;
    } else if (!live.isAttached()) {
      throw new Unavailable("the native library has failed");
    }
    quietReports = handlers.takeSignOfLife() || !live.isEmpty() ? 0 : quietReports + 1;
    isResting = quietReports >= QUIET_REPORTS_OF_AN_UNUSED_QUEUE;
    return true;
  }

  private void keepTime(CallOrder order) throws InterruptedException {
    while (!hasEnded) {
      if (!isResting
          && CallBridge.tick(order.handle(), handlers.count(), handlers.takeCpuWaitNanos())) {
        wakeHandler();
      }
      Thread.sleep(TICK_MILLIS);
    }
  }

  private void wakeHandler() {
    NameNodeCallQueue<?> live = queue.get();
    if (live != null) {
      live.wakeHandler();
    }
  }

  private void exchange(CallLink link, CallOrder order, String report) throws Unavailable {
    if (report == null) {
      throw new Unavailable("the native library has failed");
    }
    try {
      String problem = CallBridge.answer(order.handle(), link.post(report));
      if (problem != null) {
        throw new IOException("the answer is no broker's: " + problem);
      }
      if (!isAnswered) {
        log.info("IBIS has the broker's weights for the calls of " + namespace);
      }
      answeredAt = System.nanoTime();
      isAnswered = true;
      hasWarned = false;
    } catch (IOException failure) {
      if (System.nanoTime() - answeredAt >= FRESH_NANOS && !hasWarned) {
        warn("no broker answers: " + failure.getMessage());
        isAnswered = false;
        hasWarned = true;
      }
    }
  }

  private void warn(String reason) {
    log.warn("IBIS serves the calls of " + namespace + " as they come, since " + reason);
  }
}
