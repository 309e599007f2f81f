package org.ibis.shim;

import java.io.FileNotFoundException;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.security.AccessControlException;

/** Whether and when to read one application's job.xml again, and what the log hears of that. */
final class Retries {
  private static final int FAILURES_BEFORE_WARNING = 3;
  private static final long FIRST_PAUSE_NANOS = TimeUnit.SECONDS.toNanos(2);
  private static final long LONGEST_PAUSE_NANOS = TimeUnit.SECONDS.toNanos(30);

  private final String application;
  private final Log log;
  private int failures;
  private long pauseNanos;
  private boolean warned;

  Retries(String application, Log log) {
    this.application = application;
    this.log = log;
  }

  /** Returns whether to try again, after {@link #pauseNanos()}. */
  boolean onFailure(Throwable failure) {
    failures++;
    pauseNanos = Math.min(Math.max(FIRST_PAUSE_NANOS, 2 * pauseNanos), LONGEST_PAUSE_NANOS);
    boolean persistent = failures >= FAILURES_BEFORE_WARNING;
    boolean permanent = failure instanceof Unavailable || (persistent && isRefusal(failure));
    if (permanent || (persistent && !warned)) {
      String line =
          "IBIS cannot read the job.xml of "
              + application
              + (permanent ? ", so" : " and keeps trying; until then")
              + " its ibis.job.* settings do not count, unlike tags such as ibis.weight=32: "
              + Text.clip(Unavailable.reason(failure), 512);
      if (warned) {
        log.info(line);
      } else {
        log.warn(line);
      }
      warned = true;
    }
    return !permanent;
  }

  void onSuccess() {
    if (warned) {
      log.info("IBIS has now read the job.xml of " + application);
    }
  }

  long pauseNanos() {
    return pauseNanos;
  }

  /** These get a few tries too, since a job deletes its file just before it ends. */
  private static boolean isRefusal(Throwable failure) {
    return failure instanceof FileNotFoundException || failure instanceof AccessControlException;
  }
}
