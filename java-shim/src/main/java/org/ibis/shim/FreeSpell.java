package org.ibis.shim;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;

/**
 * The moments after the agent has said that a job takes no turns on a disk. The job's small fetches
 * from there then make no system call of ours, and are counted together at the end.
 */
final class FreeSpell {
  /** Well inside the second within which the agent takes over. */
  private static final long MILLIS = 200;

  private static final Map<String, FreeSpell> BY_DIRECTORY = new ConcurrentHashMap<>();
  private static final ScheduledExecutorService TIMER =
      Executors.newSingleThreadScheduledExecutor(body -> Threads.create("ibis-shuffle", body));

  private final JobDirectory job;

  /** Shows the agent the disk, even if the job's files are deleted meanwhile. */
  private final RandomAccessFile witness;

  private long bytes;
  private boolean over;

  private FreeSpell(JobDirectory job, RandomAccessFile witness) {
    this.job = job;
    this.witness = witness;
  }

  /** Unless one is under way. {@code file} is any in the job's directory. */
  static void begin(JobDirectory job, String file) {
    if (BY_DIRECTORY.containsKey(job.path)) {
      return;
    }
    try {
      FreeSpell spell = new FreeSpell(job, new RandomAccessFile(file, "r"));
      Object unused = TIMER.schedule(spell::end, MILLIS, TimeUnit.MILLISECONDS);
      synchronized (spell) {
        if (!spell.over) {
          BY_DIRECTORY.putIfAbsent(job.path, spell);
        }
      }
    } catch (IOException deleted) {
      // The job's next fetch asks the agent again.
    }
  }

  /** Counts a fetch, or returns false if the job has no spell. */
  static boolean covers(JobDirectory job, long fetchedBytes) {
    FreeSpell spell = BY_DIRECTORY.get(job.path);
    return spell != null && spell.add(fetchedBytes);
  }

  private synchronized boolean add(long fetchedBytes) {
    if (!over) {
      bytes += fetchedBytes;
    }
    return !over;
  }

  private void end() {
    long counted;
    synchronized (this) {
      over = true;
      counted = bytes;
      BY_DIRECTORY.remove(job.path, this);
    }
    try (RandomAccessFile file = witness) {
      if (counted > 0) {
        job.payer().countRead(file.getFD(), counted);
      }
    } catch (IOException fault) {
      Faults.report(fault);
    }
  }
}
