package org.ibis.shim;

import java.io.FileDescriptor;

/** Who is charged for some I/O, and under which kind. No method here waits. */
final class Payer {
  private final String tenant;
  private final String user;
  private final Kind kind;
  private final boolean waits;

  /** A MapReduce job's id stands for its application's. */
  Payer(String tenant, Kind kind) {
    this(tenant, null, kind);
  }

  /** {@code user} is whom this daemon has verified as its caller, or null. */
  Payer(String tenant, String user, Kind kind) {
    this(tenant, user, kind, true);
  }

  private Payer(String tenant, String user, Kind kind, boolean waits) {
    this.waits = waits;
    this.tenant = tenant;
    this.user = user;
    this.kind = kind;
  }

  /** The same payer, whose streams are charged but never wait. */
  Payer neverHeld() {
    return new Payer(tenant, user, kind, false);
  }

  /** A pass from {@code position} to at most {@code end}. Null if it goes unscheduled. */
  Stream read(FileDescriptor fd, long position, long end) {
    return open(fd, false, position, end);
  }

  /** A pass from {@code position}. Null if it goes unscheduled. */
  Stream write(FileDescriptor fd, long position) {
    return open(fd, true, position, 0);
  }

  /** Counts a read that needs no stream, since {@link NativeBridge#cached} holds for it. */
  void countRead(FileDescriptor fd, long bytes) {
    NativeBridge.tally(fd, tenant, user, kind.name(), false, bytes);
  }

  private Stream open(FileDescriptor fd, boolean write, long position, long end) {
    long handle = NativeBridge.open(fd, tenant, user, kind.name(), write, position, end);
    if (handle == NativeBridge.NO_HANDLE) {
      return null;
    }
    Stream stream = new Stream(handle, write);
    if (!waits) {
      stream.setPatience(0);
    }
    return stream;
  }
}
