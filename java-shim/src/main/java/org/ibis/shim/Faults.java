package org.ibis.shim;

import java.util.concurrent.atomic.AtomicBoolean;

/** Where a hook's own failure ends. Hadoop would take it for a bad disk or a corrupt replica. */
final class Faults {
  private static final AtomicBoolean LOGGED = new AtomicBoolean();

  private Faults() {}

  static void report(Throwable fault) {
    if (LOGGED.compareAndSet(false, true)) {
      Log.daemon().warn("IBIS left some I/O unscheduled, and will not say so again: " + fault);
    }
  }
}
