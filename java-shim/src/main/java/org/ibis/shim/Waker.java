package org.ibis.shim;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.LockSupport;

/** The one thread that waits for the streams whose own threads must not. */
final class Waker {
  private static final long PAUSE_AFTER_FAULT_MILLIS = 100;
  private static final Map<Long, Runnable> WAITING = new ConcurrentHashMap<>();
  private static final Thread THREAD = Threads.start("ibis-waker", Waker::run);

  private Waker() {}

  /** As {@link NativeBridge#tryAdvance}. If the stream has to wait, {@code retry} is run later. */
  static long tryAdvance(long handle, long position, long wanted, Runnable retry) {
    // First, since the answer can come before the call below returns.
    WAITING.put(handle, retry);
    long granted = NativeBridge.tryAdvance(handle, position, wanted);
    if (granted == NativeBridge.STILL_WAITING) {
      LockSupport.unpark(THREAD);
    } else {
      WAITING.remove(handle);
    }
    return granted;
  }

  static void forget(long handle) {
    WAITING.remove(handle);
  }

  private static void run() {
    while (true) {
      if (WAITING.isEmpty()) {
        // Nobody may stop this thread, and a flag left set would keep it from parking.
        Thread.interrupted();
        LockSupport.park();
        continue;
      }
      long[] ready = NativeBridge.awaitReady();
      if (ready == null) {
        LockSupport.parkNanos(PAUSE_AFTER_FAULT_MILLIS * 1_000_000);
        ready = WAITING.keySet().stream().mapToLong(Long::longValue).toArray();
      }
      for (long handle : ready) {
        wake(WAITING.remove(handle));
      }
    }
  }

  private static void wake(Runnable retry) {
    try {
      if (retry != null) {
        retry.run();
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }
}
