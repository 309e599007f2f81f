package org.ibis.shim;

import java.util.concurrent.Callable;
import java.util.concurrent.TimeUnit;

final class Eventually {
  /** Only ends a test that hangs; it is no measure of speed. */
  private static final long PATIENCE_NANOS = TimeUnit.SECONDS.toNanos(120);

  private Eventually() {}

  /** Waits for {@code condition}. If it never holds, fails with {@code evidence}. */
  static void holds(Callable<Boolean> condition, Callable<?> evidence) throws Exception {
    long started = System.nanoTime();
    while (!condition.call()) {
      if (System.nanoTime() - started > PATIENCE_NANOS) {
        throw new AssertionError("waited in vain: " + evidence.call());
      }
      Thread.sleep(50);
    }
  }
}
