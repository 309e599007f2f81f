package org.ibis.shim;

import java.io.FileDescriptor;

/** The exports of libibis_native.so. None throws, or blocks for much over 100 ms. */
final class NativeBridge {
  /** From {@link #open}: go on without a stream. */
  static final long NO_HANDLE = 0;

  /** From {@link #advance}: ask again. */
  static final long STILL_WAITING = -1;

  /** From {@link #advance}: the stream is unscheduled for good. */
  static final long UNSCHEDULED = Long.MAX_VALUE;

  private NativeBridge() {}

  /** Says where the agent is, and who may run it. Until then {@link #open} gives no handle. */
  static native void configure(String socket, String agentUser);

  /** Opens a stream on the file behind {@code fd}. {@code end} is ignored for writes. */
  static native long open(
      FileDescriptor fd, String clientName, String user, boolean write, long position, long end);

  /** Reports progress to {@code position}, and returns how far the caller may now go. */
  static native long advance(long handle, long position, long wanted);

  /** Whether the agent is doing this stream's read-ahead. */
  static native boolean paced(long handle);

  /** Reports the final position and ends the stream. Idempotent. */
  static native void close(long handle, long position);

  /** The next line for the daemon's log, or null. */
  static native String takeNotice();

  /** How many streams have gone unscheduled. */
  static native long failOpens();

  /** Panics inside the library's guard, and so returns 0 and leaves a notice. */
  static native long panicForTest();
}
