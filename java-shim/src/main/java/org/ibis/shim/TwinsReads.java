package org.ibis.shim;

import java.io.IOException;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.channels.ReadableByteChannel;

/** One request for a remote block, which is made and read in its DataNode's windows. */
public final class TwinsReads implements ReadableByteChannel {
  /** The request that this thread is making, if its client takes part. */
  private static final ThreadLocal<TwinsReads> ASKED = new ThreadLocal<>();

  private final long server;

  /** Null if Hadoop does not show it. */
  private final Socket connection;

  private ReadableByteChannel socket;
  private long graceBytes = NativeTwins.graceBytes();

  private TwinsReads(long server, Socket connection) {
    this.server = server;
    this.connection = connection;
  }

  /** The same without a peer, whose buffer is then left alone. */
  public static void beforeRequest(Object configuration, String local, String remote, long block) {
    beforeRequest(configuration, local, remote, block, null);
  }

  /** Called by Hadoop before it asks for a block, with both ends' addresses. Never throws. */
  public static void beforeRequest(
      Object configuration, String local, String remote, long block, Object peer) {
    try {
      ASKED.remove();
      // A stripe needs all its DataNodes at once. Its blocks have negative ids.
      boolean takesPart = block >= 0 && Twins.admits(configuration, local);
      long server = takesPart ? NativeTwins.server(remote) : NativeTwins.UNKNOWN;
      boolean isHeld = server != NativeTwins.UNKNOWN;
      Socket connection = TwinsSockets.of(peer);
      // Clients share idle connections, so one that takes no part may be handed a bounded one.
      boolean isOpen = TwinsSockets.prepare(connection, isHeld ? NativeTwins.receiveBytes() : 0);
      if (isHeld && isOpen) {
        TwinsReads request = new TwinsReads(server, connection);
        ASKED.set(request);
        request.awaitWindow();
      }
    } catch (Throwable fault) {
      Twins.giveUp(fault);
    }
  }

  /** Called by Hadoop with the socket of the request that it has just made. Never throws. */
  public static ReadableByteChannel wrap(ReadableByteChannel socket) {
    try {
      TwinsReads request = ASKED.get();
      ASKED.remove();
      if (request == null) {
        return socket;
      }
      request.socket = socket;
      return request;
    } catch (Throwable fault) {
      Twins.giveUp(fault);
      return socket;
    }
  }

  /** Returns whether it waited. An interrupt ends the wait, and is left for Hadoop. */
  private boolean awaitWindow() {
    long millis = NativeTwins.delay(server);
    try {
      if (millis > 0) {
        TwinsSockets.keepSmall(connection, NativeTwins.receiveBytes());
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
      if (graceBytes <= 0 && isData && awaitWindow()) {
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
