package org.ibis.shim;

import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.IOException;

/** Reads a file from its start, as the agent grants it. */
final class PacedInput extends FileInputStream {
  private final Stream stream;
  private long position;

  PacedInput(FileDescriptor file, Stream stream) {
    super(file);
    this.stream = stream;
  }

  @Override
  public int read() throws IOException {
    byte[] one = new byte[1];
    return read(one) < 0 ? -1 : one[0] & 0xff;
  }

  @Override
  public int read(byte[] bytes) throws IOException {
    return read(bytes, 0, bytes.length);
  }

  @Override
  public int read(byte[] bytes, int offset, int count) throws IOException {
    stream.pass(position, position + count);
    int read = super.read(bytes, offset, count);
    position += Math.max(0, read);
    return read;
  }

  /** Idempotent. */
  void endStream() {
    stream.close(position);
  }

  @Override
  public void close() throws IOException {
    endStream();
    super.close();
  }
}
