package org.ibis.shim;

import org.apache.hadoop.ha.HAServiceProtocol.HAServiceState;
import org.apache.hadoop.yarn.server.resourcemanager.RMContext;

/**
 * Runs a {@link Term} whenever this ResourceManager is active.
 *
 * <p>YARN makes a new plug-in and context after each loss of leadership, and never stops the old
 * one. So one thread serves the JVM, and follows the newest context.
 */
final class Reporter {
  private static final long LOOK_MILLIS = 200;

  private static volatile RMContext newest;

  private final Log log = Log.daemon();
  private final Log alarm = new Alarm(log, System::nanoTime);

  private Reporter() {}

  static synchronized void follow(RMContext context) {
    boolean first = newest == null;
    newest = context;
    if (first) {
      Threads.start("ibis-reporter", new Reporter()::run);
    }
  }

  private void run() throws InterruptedException {
    try {
      while (true) {
        RMContext context = newest;
        if (leads(context)) {
          serve(context);
        }
        Thread.sleep(LOOK_MILLIS);
      }
    } catch (Unavailable | RuntimeException | LinkageError failure) {
      log.warn(
          "IBIS is off in this ResourceManager, and jobs have the default weight: "
              + Unavailable.reason(failure));
    }
  }

  @SuppressWarnings("ReferenceEquality")
  private static boolean leads(RMContext context) {
    return context == newest && context.getHAServiceState() == HAServiceState.ACTIVE;
  }

  private void serve(RMContext context) throws Unavailable, InterruptedException {
    Settings settings = Settings.await("yarn-site.xml", log, Term.BROKER_ADDRESS);
    // Waiting for good settings can outlast the leadership.
    if (!leads(context)) {
      return;
    }
    Term term = new Term(context, settings, log, alarm);
    try {
      while (leads(context)) {
        term.look();
        Thread.sleep(LOOK_MILLIS);
      }
    } finally {
      term.end();
    }
  }
}
