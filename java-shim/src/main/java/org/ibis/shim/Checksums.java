package org.ibis.shim;

/** The layout of a block's checksum file: a header, then one checksum for each chunk of data. */
final class Checksums {
  private static final int HEADER_BYTES = 7;

  private final int chunkBytes;
  private final int checksumBytes;

  Checksums(int chunkBytes, int checksumBytes) {
    this.chunkBytes = Math.max(1, chunkBytes);
    this.checksumBytes = checksumBytes;
  }

  long bytesFor(long dataBytes) {
    return (dataBytes + chunkBytes - 1) / chunkBytes * checksumBytes;
  }

  /** How long the file is for a block of this length, or 0 for a new block. */
  long fileBytes(long blockBytes) {
    return blockBytes == 0 ? 0 : HEADER_BYTES + bytesFor(blockBytes);
  }
}
