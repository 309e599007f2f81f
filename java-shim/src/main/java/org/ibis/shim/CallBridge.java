package org.ibis.shim;

/** The exports of libibis_native.so for a NameNode's call queue. None throws or waits. */
final class CallBridge {
  static final long NO_HANDLE = 0;

  /** There is no room, or no call to run. */
  static final int NONE = -1;

  /** The queue is broken for good. */
  static final int FAULT = -2;

  /** There is no room for this job, whose client is to try again later. */
  static final int BACK_OFF = -3;

  /** The handler is to let other threads run, and then ask again. */
  static final int GIVE_WAY = -4;

  /** The caller, and the lane, of a call about which nothing is known. */
  static final int UNKNOWN = 0;

  private CallBridge() {}

  /** Of a result of {@link #offer} or {@link #next} that is not negative. */
  static int ticket(int result) {
    return result >> 1;
  }

  /** Of the same: whether a further call could start now. */
  static boolean hasMore(int result) {
    return (result & 1) != 0;
  }

  static native long open(int capacity);

  static native void close(long handle);

  static native int lane(String protocol, String method);

  /** The id of a user's calls with this caller context. It holds for about a second. */
  static native int identify(long handle, String user, String context);

  static native int offer(long handle, int caller, int lane, boolean mayBackOff);

  /** Ends the call with the ticket {@code done}, unless that is negative, and starts the next. */
  static native int next(long handle, int done, long lockWaitNanos);

  /** Due ten times a second. Returns whether a call could start now. */
  static native boolean tick(long handle, int handlers, long cpuWaitNanos);

  /** The next report for the broker, or null after a fault. */
  static native String report(long handle, String node, int port);

  /** Takes the broker's answer. Returns null, or what is wrong with it. */
  static native String answer(long handle, String json);
}
