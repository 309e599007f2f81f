package org.ibis.shim;

import java.util.concurrent.TimeUnit;

/** When work that is made of many waits stops waiting. */
final class Deadline {
  static final Deadline NEVER = new Deadline(Long.MAX_VALUE);

  private final long started = System.nanoTime();
  private final long nanos;

  /** It is {@code millis} from now. */
  Deadline(long millis) {
    nanos = TimeUnit.MILLISECONDS.toNanos(millis);
  }

  boolean hasPassed() {
    return System.nanoTime() - started >= nanos;
  }
}
