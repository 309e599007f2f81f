package org.ibis.shim;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;

/** The threads that take calls from one queue. */
final class Handlers {
  private final Queue<Turn> all = new ConcurrentLinkedQueue<>();

  @SuppressWarnings("ThreadLocalUsage") // A refresh makes a new queue for the same threads.
  private final ThreadLocal<Turn> own = new ThreadLocal<>();

  /** One thread, and the call that it runs. */
  static final class Turn {
    private final Path statistics = ownStatistics();
    private int ticket = CallBridge.NONE;
    private Object call;

    /** Whether it has asked for a call since anyone looked. */
    private volatile boolean hasAsked;

    /** Whether it has begun one since its time was read. An idle thread's is not worth reading. */
    private volatile boolean hasRun;

    private long cpuWaitNanos = -1;

    void begin(int given, Object started) {
      ticket = given;
      call = started;
      if (!hasRun) {
        hasRun = true;
      }
    }

    boolean isOpen() {
      return call != null;
    }

    long lockWaitNanos() {
      return call == null ? 0 : RpcCalls.lockWaitNanos(call);
    }

    /** Returns the ticket that it had. */
    int end() {
      int ended = ticket;
      ticket = CallBridge.NONE;
      call = null;
      return ended;
    }

    private long takeCpuWait() {
      if (statistics == null || !hasRun) {
        return 0;
      }
      hasRun = false;
      try {
        String[] fields = new String(Files.readAllBytes(statistics), US_ASCII).split(" ", -1);
        long before = cpuWaitNanos;
        cpuWaitNanos = Long.parseLong(fields[1]);
        return before < 0 ? 0 : cpuWaitNanos - before;
      } catch (IOException | RuntimeException notKept) {
        // The depth then goes by the lock alone, and errs on the high side.
        return 0;
      }
    }

    private static Path ownStatistics() {
      try {
        return Paths.get("/proc/thread-self/schedstat").toRealPath();
      } catch (IOException | RuntimeException notKept) {
        return null;
      }
    }
  }

  /** The calling thread's. */
  Turn turn() {
    Turn turn = own.get();
    if (turn == null) {
      turn = new Turn();
      own.set(turn);
      all.add(turn);
    }
    if (!turn.hasAsked) {
      turn.hasAsked = true;
    }
    return turn;
  }

  int count() {
    return all.size();
  }

  /** Whether any has asked for a call since the last time. An idle one asks every second. */
  boolean takeSignOfLife() {
    boolean any = false;
    for (Turn turn : all) {
      any |= turn.hasAsked;
      turn.hasAsked = false;
    }
    return any;
  }

  /** How long they have stood ready to run since the last time, by the kernel. For one thread. */
  long takeCpuWaitNanos() {
    long sum = 0;
    for (Turn turn : all) {
      sum += turn.takeCpuWait();
    }
    return sum;
  }
}
