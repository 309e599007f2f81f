package org.ibis.shim;

/** One block being read or written, by one thread. */
final class Stream {
  private final long handle;
  private final boolean write;
  private long limit;
  private boolean paced;

  Stream(long handle, boolean write) {
    this.handle = handle;
    this.write = write;
  }

  /** Returns once the caller, now at {@code position}, may go on to {@code wanted}. */
  void pass(long position, long wanted) {
    if (wanted > limit) {
      await(position, wanted);
    }
  }

  private void await(long position, long wanted) {
    // Should a call below fail, the rest of the block goes as on stock Hadoop.
    limit = NativeBridge.UNSCHEDULED;
    paced = false;
    long granted;
    do {
      granted = NativeBridge.advance(handle, position, wanted);
      // Pipeline recovery interrupts a writer and waits for it. Hadoop must still see the flag.
    } while (granted == NativeBridge.STILL_WAITING && !Thread.currentThread().isInterrupted());
    paced = !write && granted != NativeBridge.UNSCHEDULED && NativeBridge.paced(handle);
    limit = granted;
  }

  /** Whether the agent reads ahead for this stream, so that Hadoop must not. */
  boolean paced() {
    return paced;
  }

  void close(long position) {
    NativeBridge.close(handle, position);
  }
}
