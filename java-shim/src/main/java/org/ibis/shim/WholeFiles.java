package org.ibis.shim;

import java.io.File;
import java.io.FileDescriptor;
import java.io.FileInputStream;
import java.io.IOException;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.LengthInputStream;
import org.apache.hadoop.security.token.Token;

/**
 * Gates for the files that the DataNode reads or copies in one call. The agent fetches such a file
 * before the call, and writes a copy back after it. For woven code, and no other callers.
 */
public final class WholeFiles {
  /** The most that the agent grants at once. */
  private static final long STEP_BYTES = 4 << 20;

  private static final long CHECKSUM_WAIT_MILLIS = 10_000;

  /** A DataNode that gathers a block group's checksums gives each of the others 3 s. */
  private static final long STRIPED_CHECKSUM_WAIT_MILLIS = 1000;

  /** A move waits four times, for each end of two files, and the mover gives up after 5 minutes. */
  private static final long MOVE_WAIT_MILLIS = 60_000;

  private WholeFiles() {}

  /** A client asks for a block's checksum. The request has no client name. */
  public static void onChecksumRequest(DataNode node, Token<?> token) {
    Operation.current().node = node;
    Operation.begin(Caller.client("", token));
  }

  /** Before the checksum file of {@code block} is digested. */
  public static void beforeDigest(ExtendedBlock block, LengthInputStream file) {
    try {
      Operation operation = Operation.current();
      Payer payer = operation.payer(operation.node);
      if (payer != null && file != null && file.getWrappedStream() instanceof FileInputStream) {
        long millis = Gates.isStriped(block) ? STRIPED_CHECKSUM_WAIT_MILLIS : CHECKSUM_WAIT_MILLIS;
        fetch(payer, ((FileInputStream) file.getWrappedStream()).getFD(), file.getLength(), millis);
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  /** Before a replica's file is copied to another of this node's disks. */
  public static void beforeCopy(File source) {
    if (Operation.current().isMove()) {
      try (FileInputStream file = new FileInputStream(source)) {
        fetch(Caller.BALANCER, file.getFD(), source.length(), MOVE_WAIT_MILLIS);
      } catch (IOException unreadable) {
        // Hadoop's own copy meets the same error, and deals with it.
      }
    }
  }

  /** After that copy has been made. */
  public static void afterCopy(File copy) {
    if (Operation.current().isMove()) {
      try (FileInputStream file = new FileInputStream(copy)) {
        writeBack(file.getFD(), copy.length());
      } catch (IOException unreadable) {
        // The kernel writes it back, as on stock.
      }
    }
  }

  private static void fetch(Payer payer, FileDescriptor fd, long length, long maxMillis) {
    if (NativeBridge.cached(fd, 0, length)) {
      payer.countRead(fd, length);
      return;
    }
    Stream stream = payer.read(fd, 0, length);
    if (stream == null) {
      return;
    }
    try {
      long started = System.nanoTime();
      long left = maxMillis;
      for (long at = 0; at < length && left > 0; at += STEP_BYTES) {
        stream.setPatience((int) left);
        stream.pass(at, Math.min(length, at + STEP_BYTES));
        long waited = TimeUnit.NANOSECONDS.toMillis(System.nanoTime() - started);
        left = stream.paced() && !Thread.currentThread().isInterrupted() ? maxMillis - waited : 0;
      }
    } finally {
      stream.close(length);
    }
  }

  private static void writeBack(FileDescriptor fd, long length) {
    Stream stream = Caller.BALANCER.write(fd, 0);
    if (stream == null) {
      return;
    }
    try {
      stream.setPatience((int) MOVE_WAIT_MILLIS);
      stream.pass(length, length + 1);
    } finally {
      stream.close(length);
    }
  }
}
