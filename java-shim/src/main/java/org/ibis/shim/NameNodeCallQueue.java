package org.ibis.shim;

import java.util.AbstractQueue;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.ReentrantLock;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.ipc.Schedulable;

/**
 * The class for {@code ipc.PORT.callqueue.impl}. It holds the calls, and the native library says
 * which is next. Without the library it is a bounded queue in order of arrival, like Hadoop's.
 *
 * <p>A handler's call has ended when that handler asks for another, so no RpcScheduler is needed.
 */
public final class NameNodeCallQueue<E extends Schedulable> extends AbstractQueue<E>
    implements BlockingQueue<E> {
  /** Room can also come of a change of weights or of state, which wakes no reader. */
  private static final long RETRY_NANOS = TimeUnit.MILLISECONDS.toNanos(100);

  private final int capacity;
  private final boolean failsOver;
  private final Handlers handlers = new Handlers();

  private final ReentrantLock lock = new ReentrantLock();
  private final Condition hasWork = lock.newCondition();
  private final Condition hasRoom = lock.newCondition();

  /** Calls that the library does not know of. They go first. */
  private final ArrayDeque<E> plain = new ArrayDeque<>();

  /** The calls that wait in the library, by ticket. */
  private final List<E> ticketed = new ArrayList<>();

  private volatile int size;

  /** Null until the library is loaded, and after a fault. */
  private volatile CallOrder order;

  /** As Hadoop 3.3 calls it. */
  public NameNodeCallQueue(int levels, int capacity, String namespace, Configuration conf) {
    this(
        levels,
        capacity,
        namespace,
        null,
        conf.getBoolean(namespace + ".callqueue.overflow.trigger.failover", false),
        conf);
  }

  /** As Hadoop 3.4 and 3.5 call it. */
  public NameNodeCallQueue(
      int levels,
      int capacity,
      String namespace,
      int[] capacityWeights,
      boolean failsOver,
      Configuration conf) {
    this(capacity, failsOver);
    CallQueueDuty.start(this, namespace);
  }

  /** What a release falls back to if it knows neither of the others. */
  public NameNodeCallQueue(int capacity) {
    this(capacity, false);
    Log.daemon()
        .warn("IBIS does not know this Hadoop's call queues, and serves calls as they come");
  }

  private NameNodeCallQueue(int capacity, boolean failsOver) {
    this.capacity = capacity;
    this.failsOver = failsOver;
  }

  int capacity() {
    return capacity;
  }

  Handlers handlers() {
    return handlers;
  }

  void attach(CallOrder given) {
    order = given;
  }

  boolean isAttached() {
    return order != null;
  }

  void wakeHandler() {
    lock.lock();
    try {
      hasWork.signal();
    } finally {
      lock.unlock();
    }
  }

  /** What a reader calls unless {@code backoff.enable} is true. A refusal could fail the job. */
  @Override
  public void put(E call) throws InterruptedException {
    await(call, Long.MAX_VALUE);
  }

  /** What a reader calls if {@code backoff.enable} is true. */
  @Override
  public boolean add(E call) {
    int result = tryOnce(call, true);
    if (result == CallBridge.BACK_OFF && !failsOver) {
      throw RpcCalls.backOff();
    } else if (result < 0) {
      throw new IllegalStateException("Queue full");
    }
    return true;
  }

  @Override
  public boolean offer(E call) {
    return tryOnce(call, true) >= 0;
  }

  @Override
  public boolean offer(E call, long timeout, TimeUnit unit) throws InterruptedException {
    return await(call, unit.toNanos(timeout));
  }

  private boolean await(E call, long nanos) throws InterruptedException {
    int result = tryOnce(call, false);
    if (result == CallBridge.NONE) {
      lock.lockInterruptibly();
      try {
        for (long left = nanos; (result = tryOnce(call, false)) == CallBridge.NONE; ) {
          if (left <= 0) {
            break;
          }
          long pause = Math.min(left, RETRY_NANOS);
          left -= pause - hasRoom.awaitNanos(pause);
        }
      } finally {
        lock.unlock();
      }
    }
    return result >= 0;
  }

  /** Returns what {@link CallBridge#offer} does, but never a fault. */
  private int tryOnce(E call, boolean mayBackOff) {
    Objects.requireNonNull(call);
    CallOrder known = order;
    int caller = known == null ? CallBridge.UNKNOWN : known.callerOf(call);
    int lane = known == null ? CallBridge.UNKNOWN : known.laneOf(call);
    lock.lock();
    try {
      if (known != null && order != null) {
        int result = CallBridge.offer(known.handle(), caller, lane, mayBackOff);
        if (result >= 0) {
          keep(call, result);
        }
        if (result != CallBridge.FAULT) {
          return result;
        }
        detach();
      }
      if (size >= capacity) {
        return CallBridge.NONE;
      }
      plain.add(call);
      resize(1);
      hasWork.signal();
      return 0;
    } finally {
      lock.unlock();
    }
  }

  private void keep(E call, int result) {
    while (ticketed.size() <= CallBridge.ticket(result)) {
      ticketed.add(null);
    }
    ticketed.set(CallBridge.ticket(result), call);
    resize(1);
    if (CallBridge.hasMore(result)) {
      hasWork.signal();
    }
  }

  /** What a handler calls, with a timeout of a second. */
  @Override
  public E poll(long timeout, TimeUnit unit) throws InterruptedException {
    Handlers.Turn turn = handlers.turn();
    long lockWait = turn.lockWaitNanos();
    lock.lockInterruptibly();
    try {
      long left = unit.toNanos(timeout);
      E call = next(turn, lockWait);
      while (call == null && left > 0) {
        left = hasWork.awaitNanos(left);
        call = next(turn, 0);
      }
      return call;
    } finally {
      lock.unlock();
    }
  }

  @Override
  public E poll() {
    Handlers.Turn turn = handlers.turn();
    lock.lock();
    try {
      return next(turn, turn.lockWaitNanos());
    } finally {
      lock.unlock();
    }
  }

  @Override
  public E take() throws InterruptedException {
    return poll(Long.MAX_VALUE, TimeUnit.NANOSECONDS);
  }

  private E next(Handlers.Turn turn, long lockWait) {
    E call = null;
    boolean hasMore = false;
    // A handler that has a turn must end it, even if that lets its next call pass the plain ones.
    if (order != null && (plain.isEmpty() || turn.isOpen())) {
      int result = CallBridge.next(order.handle(), turn.end(), lockWait);
      if (result == CallBridge.GIVE_WAY) {
        giveWay();
        return next(turn, 0);
      } else if (result >= 0) {
        call = ticketed.set(CallBridge.ticket(result), null);
        turn.begin(CallBridge.ticket(result), call);
        hasMore = CallBridge.hasMore(result);
      } else if (result == CallBridge.FAULT) {
        detach();
      }
    }
    if (call == null) {
      turn.end();
      call = plain.poll();
    }
    if (call != null) {
      resize(-1);
      hasRoom.signalAll();
    }
    if (hasMore || !plain.isEmpty()) {
      hasWork.signal();
    }
    return call;
  }

  /** With a CPU to spare, this returns at once. */
  @SuppressWarnings({"ThreadPriorityCheck", "LockNotBeforeTry"})
  private void giveWay() {
    lock.unlock();
    try {
      Thread.yield();
    } finally {
      lock.lock();
    }
  }

  /** The library has failed. No call is lost. */
  private void detach() {
    order = null;
    ticketed.removeIf(Objects::isNull);
    plain.addAll(ticketed);
    ticketed.clear();
    hasWork.signalAll();
  }

  @SuppressWarnings("NonAtomicVolatileUpdate") // The lock is held.
  private void resize(int change) {
    size += change;
  }

  @Override
  public int size() {
    return size;
  }

  @Override
  public int remainingCapacity() {
    return Math.max(0, capacity - size);
  }

  /** Some waiting call, which need not be the next to run. */
  @Override
  public E peek() {
    Iterator<E> calls = iterator();
    return calls.hasNext() ? calls.next() : null;
  }

  /** Over a copy, in no particular order. */
  @Override
  public Iterator<E> iterator() {
    lock.lock();
    try {
      List<E> calls = new ArrayList<>(plain);
      ticketed.stream().filter(Objects::nonNull).forEach(calls::add);
      return Collections.unmodifiableList(calls).iterator();
    } finally {
      lock.unlock();
    }
  }

  @Override
  public int drainTo(Collection<? super E> into) {
    return drainTo(into, Integer.MAX_VALUE);
  }

  @Override
  public int drainTo(Collection<? super E> into, int most) {
    int moved = 0;
    for (E call; moved < most && (call = poll()) != null; moved++) {
      into.add(call);
    }
    return moved;
  }
}
