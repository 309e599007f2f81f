package org.ibis.shim;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.ReadableByteChannel;

/** One request for a remote block, which is made and read in its DataNode's windows. */
public final class TwinsReads implements ReadableByteChannel {
  /** The server of the request that this thread is making, if its client takes part. */
  private static final ThreadLocal<Long> ASKED = new ThreadLocal<>();

  private final ReadableByteChannel socket;
  private final long server;
  private long graceBytes = NativeTwins.graceBytes();

  private TwinsReads(ReadableByteChannel socket, long server) {
    this.socket = socket;
    this.server = server;
  }

  /** Called by Hadoop before it asks for a block, with both ends' addresses. Never throws. */
  public static void beforeRequest(Object configuration, String local, String remote, long block) {
    try {
      ASKED.remove();
      // A stripe needs all its DataNodes at once. Its blocks have negative ids.
      boolean takesPart = block >= 0 && Twins.admits(configuration, local);
      long server = takesPart ? NativeTwins.server(remote) : NativeTwins.UNKNOWN;
      if (server != NativeTwins.UNKNOWN) {
        ASKED.set(server);
        awaitWindow(server);
      }
    } catch (Throwable fault) {
      Twins.giveUp(fault);
    }
  }

  /** Called by Hadoop with the socket of the request that it has just made. Never throws. */
  public static ReadableByteChannel wrap(ReadableByteChannel socket) {
    try {
      Long server = ASKED.get();
      ASKED.remove();
      return server == null ? socket : new TwinsReads(socket, server);
    } catch (Throwable fault) {
      Twins.giveUp(fault);
      return socket;
    }
  }

  /** Returns whether it waited. An interrupt ends the wait, and is left for Hadoop. */
  private static boolean awaitWindow(long server) {
    long millis = NativeTwins.delay(server);
    try {
      if (millis > 0) {
        Thread.sleep(millis);
      }
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
    return millis > 0;
  }

  @Override
  public int read(ByteBuffer buffer) throws IOException {
    try {
      // A header is not worth a rotation, and a block's last packet is only that.
      boolean isData = buffer.remaining() >= 512;
      if (graceBytes <= 0 && isData && awaitWindow(server)) {
        graceBytes = NativeTwins.graceBytes();
      }
    } catch (Throwable fault) {
      Twins.giveUp(fault);
    }
    int bytes = socket.read(buffer);
    try {
      if (bytes > 0) {
        graceBytes -= bytes;
        NativeTwins.count(server, bytes);
      }
    } catch (Throwable fault) {
      Twins.giveUp(fault);
    }
    return bytes;
  }

  @Override
  public boolean isOpen() {
    return socket.isOpen();
  }

  @Override
  public void close() throws IOException {
    socket.close();
  }
}
