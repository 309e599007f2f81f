package org.ibis.shim;

import java.io.IOException;
import java.lang.reflect.Field;
import java.net.Socket;
import java.util.Collections;
import java.util.Map;
import java.util.WeakHashMap;

/**
 * Bounds the receive buffers of connections to DataNodes, so that a DataNode stops soon after its
 * reader.
 *
 * <p>A bound cannot be lifted, and cutting a buffer that has grown drops data that the peer was
 * invited to send. So an idle connection of the wrong kind is closed. Hadoop takes it for one that
 * has gone stale in its cache, and makes another.
 */
final class TwinsSockets {
  /** Each connection that has carried a request, and whether it is bounded. */
  private static final Map<Socket, Boolean> USED = Collections.synchronizedMap(new WeakHashMap<>());

  private TwinsSockets() {}

  /** The TCP socket of one of Hadoop's peers, encrypted or not. Null if it has none. */
  static Socket of(Object peer) throws IllegalAccessException {
    for (Field field : peer == null ? new Field[0] : peer.getClass().getDeclaredFields()) {
      boolean isSocket = field.getType() == Socket.class;
      if (isSocket || field.getName().equals("enclosedPeer")) {
        field.setAccessible(true);
        return isSocket ? (Socket) field.get(peer) : of(field.get(peer));
      }
    }
    return null;
  }

  /** Readies it for a request, with no bound if {@code bytes} is 0. False if it was closed. */
  static boolean prepare(Socket socket, long bytes) {
    if (socket == null) {
      return true;
    }
    boolean wanted = bytes > 0;
    Boolean isBounded = USED.putIfAbsent(socket, wanted);
    try {
      if (isBounded == null && wanted) {
        socket.setReceiveBufferSize(asOption(bytes));
      } else if (isBounded != null && isBounded != wanted) {
        socket.close();
      }
    } catch (IOException broken) {
      // Hadoop meets that in its own call.
    }
    return !socket.isClosed();
  }

  /** Bounds one in the middle of a block, unless it has grown too large already. */
  static void keepSmall(Socket socket, long bytes) {
    if (socket == null || bytes <= 0 || USED.getOrDefault(socket, false)) {
      return;
    }
    try {
      if (socket.getReceiveBufferSize() <= granted(bytes)) {
        socket.setReceiveBufferSize(asOption(bytes));
        USED.put(socket, true);
      }
    } catch (IOException broken) {
      // Hadoop meets that in its own call.
    }
  }

  /** What asking for {@code bytes} gives here, where {@code net.core.rmem_max} may allow less. */
  private static int granted(long bytes) throws IOException {
    try (Socket unconnected = new Socket()) {
      unconnected.setReceiveBufferSize(asOption(bytes));
      return unconnected.getReceiveBufferSize();
    }
  }

  /** Linux doubles what it is given, and Java halves what it reads back. */
  private static int asOption(long bytes) {
    return (int) (bytes / 2);
  }
}
