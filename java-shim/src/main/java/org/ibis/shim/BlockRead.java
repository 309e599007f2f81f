package org.ibis.shim;

import java.io.FileDescriptor;

/** One range of a block being sent, with its checksums. */
final class BlockRead {
  /** Hadoop reads ahead of longer ranges, and a stream costs them little. */
  private static final long SHORT_BYTES = 256 << 10;

  /** After 5 s, the reconstruction of an erasure-coded block gives up on a source. */
  private static final int RECONSTRUCTION_PATIENCE_MILLIS = 2000;

  final Stream stream;
  private final long start;
  private final Checksums checksums;

  BlockRead(Stream stream, long start, Checksums checksums) {
    this.stream = stream;
    this.start = start;
    this.checksums = checksums;
  }

  /** Counts a short range that is cached, at a fraction of a stream's cost. Returns if it did. */
  static boolean countIfCached(
      Payer payer, FileDescriptor fd, long start, long end, Checksums checksums) {
    boolean cached = end - start <= SHORT_BYTES && NativeBridge.cached(fd, start, end);
    if (cached) {
      payer.countRead(fd, end - start + checksums.bytesFor(end - start));
    }
    return cached;
  }

  /** Null if it goes unscheduled. */
  static BlockRead open(Payer payer, FileDescriptor fd, long start, long end, Checksums checksums) {
    Stream stream = payer.read(fd, start, end);
    return stream == null ? null : new BlockRead(stream, start, checksums);
  }

  /** {@code deviceBytes} is the thread's count from before it opened the checksum file. */
  void begin(long deviceBytes, boolean reconstruction) {
    if (reconstruction) {
      stream.setPatience(RECONSTRUCTION_PATIENCE_MILLIS);
    }
    stream.chargeOwnReads(deviceBytes);
    // Hadoop starts its readahead before the first packet, so learn now whether it should.
    stream.pass(start, start + 1);
  }

  void close(long position) {
    stream.count(checksums.bytesFor(position - start));
    stream.close(position);
  }
}
