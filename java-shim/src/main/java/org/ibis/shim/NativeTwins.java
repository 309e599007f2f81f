package org.ibis.shim;

/** The exports of libibis_native.so that say whose window it is. None throws. */
final class NativeTwins {
  /** In place of any number. */
  static final long UNKNOWN = -1;

  private NativeTwins() {}

  /** The number of the server at {@code host:port}. */
  static native long server(String address);

  /** Begins, on the host of the server {@code local}. Returns the pause between exchanges. */
  static native long start(long local, long node, long rotationMillis);

  /** What a reader takes after a request or a wait before it asks again. */
  static native long graceBytes();

  /** The most that a connection's receive buffer should hold, or 0 to leave it as on stock. */
  static native long receiveBytes();

  /** The milliseconds that a reader should wait: 5,000 at most. */
  static native long delay(long server);

  static native void count(long server, long bytes);

  /**
   * Exchanges notes with the node's other processes, unless {@code file} is null. Returns the
   * chosen rotation's milliseconds, or 0 if it is off. It may wait for the file's disk.
   */
  static native long exchange(String file);
}
