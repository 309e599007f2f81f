package org.ibis.shim;

import java.io.EOFException;
import java.io.FileDescriptor;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import org.apache.hadoop.io.ReadaheadPool;

/** The range of a file that a shuffle server is about to send. Public only for the adapters. */
public final class Segment {
  final String path;
  final long start;
  final long end;

  /** How much to copy at a time, or 0 to send without copying. */
  int copyBytes;

  private Object header;
  private FileChannel channel;
  private FileDescriptor descriptor;

  /** Null unless the file was opened here, and not by the server. */
  private RandomAccessFile opened;

  private ReadaheadPool readaheadPool;
  private int readaheadBytes;
  private ReadaheadPool.ReadaheadRequest readahead;

  Segment(String path, long start, long end) {
    this.path = path;
    this.start = start;
    this.end = end;
  }

  /** The server has the file open, and will close it. */
  Segment inOpenFile(FileChannel channel, FileDescriptor descriptor) {
    this.channel = channel;
    this.descriptor = descriptor;
    return this;
  }

  Segment withReadahead(ReadaheadPool pool, int bytes) {
    readaheadPool = pool;
    readaheadBytes = bytes;
    return this;
  }

  Segment copiedIn(int bytes) {
    copyBytes = bytes;
    return this;
  }

  Segment withHeader(Object buffer) {
    header = buffer;
    return this;
  }

  /** The Netty buffer that goes ahead of the file's bytes, or null. It stays the message's. */
  public Object header() {
    return header;
  }

  /** Opens the file if the server has not. */
  FileDescriptor descriptor() throws IOException {
    if (descriptor == null) {
      opened = new RandomAccessFile(path, "r");
      inOpenFile(opened.getChannel(), opened.getFD());
    }
    return descriptor;
  }

  /** Null before {@link #descriptor}. */
  FileChannel channel() {
    return channel;
  }

  byte[] read(long position, int count) throws IOException {
    ByteBuffer buffer = ByteBuffer.allocate(count);
    while (buffer.hasRemaining()) {
      if (channel.read(buffer, position + buffer.position()) < 0) {
        throw new EOFException(path + " ends before offset " + end);
      }
    }
    return buffer.array();
  }

  /** Reads ahead as the server would have, had it sent the segment itself. */
  void readAhead(long position) {
    if (readaheadPool != null) {
      readahead =
          readaheadPool.readaheadStream(path, descriptor, position, readaheadBytes, end, readahead);
    }
  }

  void cancelReadahead() {
    if (readahead != null) {
      readahead.cancel();
      readahead = null;
    }
  }

  /** Lets go of whatever was acquired here. */
  void release() {
    cancelReadahead();
    if (opened != null) {
      try {
        opened.close();
      } catch (IOException ignored) {
        // The descriptor is gone all the same, and nothing was written through it.
      }
      opened = null;
      inOpenFile(null, null);
    }
  }
}
