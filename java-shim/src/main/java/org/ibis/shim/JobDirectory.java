package org.ibis.shim;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/** One application's directory on one of the NodeManager's disks. */
final class JobDirectory {
  private static final String MARK = "/appcache/application_";

  /** How long the agent's word that a job runs freely stands for that job's other fetches. */
  private static final long FREE_NANOS = TimeUnit.MILLISECONDS.toNanos(50);

  /** Far more than are in use within that time. Forgetting one only costs a question. */
  private static final int MAX_REMEMBERED = 1024;

  private static final Map<String, Long> FREE_SINCE = new ConcurrentHashMap<>();

  private final String path;

  private JobDirectory(String path) {
    this.path = path;
  }

  /** Null if the file is no job's. The outermost counts, since a job names its own directories. */
  static JobDirectory holding(String file) {
    int start = file.indexOf(MARK);
    int end = start < 0 ? -1 : file.indexOf('/', start + MARK.length());
    return end < 0 ? null : new JobDirectory(file.substring(0, end));
  }

  String application() {
    return path.substring(path.lastIndexOf('/') + 1);
  }

  /** Whether the agent has just said that the job takes no turns on this disk. */
  boolean runsFreely() {
    Long since = FREE_SINCE.get(path);
    return since != null && System.nanoTime() - since < FREE_NANOS;
  }

  void noteRunsFreely() {
    if (FREE_SINCE.size() >= MAX_REMEMBERED) {
      FREE_SINCE.clear();
    }
    FREE_SINCE.put(path, System.nanoTime());
  }
}
