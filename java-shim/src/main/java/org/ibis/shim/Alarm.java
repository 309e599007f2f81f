package org.ibis.shim;

import java.util.concurrent.TimeUnit;
import java.util.function.LongSupplier;

/**
 * A log that gives one WARN line to an outage. Several parts notice that a daemon has gone: the
 * first is a warning, the others are INFO, and a line repeated within the outage is dropped.
 */
final class Alarm implements Log {
  /** Longer than the supervisor's longest pause, so that a crash loop is one outage. */
  static final long QUIET_NANOS = TimeUnit.SECONDS.toNanos(30);

  private final Log log;
  private final LongSupplier nanoClock;
  private final RecentLines said = new RecentLines();
  private long quietAt;

  Alarm(Log log, LongSupplier nanoClock) {
    this.log = log;
    this.nanoClock = nanoClock;
    quietAt = nanoClock.getAsLong();
  }

  @Override
  public synchronized void warn(String line) {
    long now = nanoClock.getAsLong();
    if (now - quietAt >= 0) {
      said.clear();
      said.add(line);
      log.warn(line);
    } else {
      info(line);
    }
    quietAt = now + QUIET_NANOS;
  }

  @Override
  public synchronized void info(String line) {
    if (said.add(line)) {
      log.info(line);
    }
  }
}
