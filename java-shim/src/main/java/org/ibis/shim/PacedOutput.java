package org.ibis.shim;

import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;

/** Writes a file from its start, and waits while its job has too much unwritten data. */
final class PacedOutput extends FileOutputStream {
  private final Stream stream;
  private final Deadline deadline;
  private long position;

  PacedOutput(FileDescriptor file, Stream stream, Deadline deadline) {
    super(file);
    this.stream = stream;
    this.deadline = deadline;
  }

  @Override
  public void write(int value) throws IOException {
    super.write(value);
    wrote(1);
  }

  @Override
  public void write(byte[] bytes) throws IOException {
    write(bytes, 0, bytes.length);
  }

  @Override
  public void write(byte[] bytes, int offset, int count) throws IOException {
    super.write(bytes, offset, count);
    wrote(count);
  }

  private void wrote(int count) {
    position += count;
    if (position >= stream.limit() && deadline.hasPassed()) {
      stream.setPatience(0);
    }
    stream.pass(position, position + 1);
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
