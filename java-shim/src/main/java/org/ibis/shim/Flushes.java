package org.ibis.shim;

/**
 * Tells a log from other writers by its packets. An {@code hflush} leaves no mark on the wire, but
 * it sends a packet before that is full, and more data follows, as none would after a close.
 */
final class Flushes {
  /** A log flushes at least this often, on average. */
  static final long PIECE_BYTES = 256 << 10;

  /** A client's full packet holds whole chunks, and a little under 64 KiB of them. */
  private static final int FULL_PACKET_BYTES = 60 << 10;

  private static final int CHUNK_BYTES = 512;

  private long bytes;
  private long flushes;
  private boolean lastWasCutShort;

  /** An append's first packet only fills up the last chunk, which is no flush. */
  private int fillerBytes;

  Flushes(long start) {
    fillerBytes = (int) (-start & (CHUNK_BYTES - 1));
  }

  void onPacket(int length) {
    if (length == 0) {
      return;
    }
    flushes += lastWasCutShort ? 1 : 0;
    lastWasCutShort =
        length != fillerBytes && (length < FULL_PACKET_BYTES || length % CHUNK_BYTES != 0);
    fillerBytes = 0;
    bytes += length;
  }

  void onSync() {
    flushes++;
    lastWasCutShort = false;
  }

  boolean isLog() {
    return flushes > 0 && bytes <= flushes * PIECE_BYTES;
  }
}
