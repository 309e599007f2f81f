package org.ibis.shim;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;

/** Where an HDFS client outside YARN reads a block's file by itself, unseen by the DataNode. */
public final class ShortCircuitReads {
  private static volatile boolean broken;

  private ShortCircuitReads() {}

  /** Called by Hadoop in place of {@link FileChannel#read(ByteBuffer, long)}. */
  public static int read(FileChannel block, ByteBuffer buffer, long position) throws IOException {
    BlockTracker tracker = null;
    try {
      tracker = broken ? null : BlockTracker.take(block);
      if (tracker != null) {
        tracker.before(position, buffer.remaining());
      }
    } catch (Throwable fault) {
      giveUp(fault);
    }
    int bytes = 0;
    try {
      bytes = block.read(buffer, position);
      return bytes;
    } finally {
      try {
        if (tracker != null) {
          tracker.after(bytes);
        }
      } catch (Throwable fault) {
        giveUp(fault);
      }
    }
  }

  private static synchronized void giveUp(Throwable fault) {
    if (!broken) {
      broken = true;
      ClientTags.warn("IBIS leaves short-circuit reads unscheduled: " + Unavailable.reason(fault));
    }
  }
}
