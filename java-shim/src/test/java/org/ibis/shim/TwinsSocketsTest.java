package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.nio.channels.SocketChannel;
import org.apache.hadoop.hdfs.net.EncryptedPeer;
import org.apache.hadoop.hdfs.net.NioInetPeer;
import org.apache.hadoop.hdfs.net.Peer;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Real connections on loopback, in Hadoop's own peers. */
final class TwinsSocketsTest {
  /** Above a new socket's size, and below what any kernel allows. */
  private static final int BOUND = 384 << 10;

  private ServerSocket server;
  private Socket socket;

  @BeforeEach
  void connect() throws IOException {
    server = new ServerSocket(0, 1, InetAddress.getLoopbackAddress());
    socket = SocketChannel.open(server.getLocalSocketAddress()).socket();
  }

  @AfterEach
  void close() throws IOException {
    socket.close();
    server.close();
  }

  @Test
  void findsTheSocketOfAPlainOrAnEncryptedPeer() throws Exception {
    Peer plain = new NioInetPeer(socket);
    IOStreamPair streams = new IOStreamPair(plain.getInputStream(), plain.getOutputStream());
    assertSame(socket, TwinsSockets.of(plain));
    assertSame(socket, TwinsSockets.of(new EncryptedPeer(plain, streams)));
    assertNull(TwinsSockets.of(new Object()));
  }

  @Test
  void aBoundedConnectionIsKeptUntilNoBoundIsWanted() throws Exception {
    Peer peer = new NioInetPeer(socket);
    assertTrue(TwinsSockets.prepare(socket, BOUND));
    assertEquals(BOUND / 2, socket.getReceiveBufferSize());
    assertTrue(TwinsSockets.prepare(socket, BOUND));
    assertFalse(TwinsSockets.prepare(socket, 0));
    // As for any stale connection.
    assertThrows(IOException.class, () -> peer.getOutputStream().write(1));
  }

  @Test
  void aFreeConnectionIsLeftAloneUntilABoundIsWanted() throws Exception {
    int size = socket.getReceiveBufferSize();
    assertTrue(TwinsSockets.prepare(socket, 0));
    assertTrue(TwinsSockets.prepare(socket, 0));
    assertEquals(size, socket.getReceiveBufferSize());
    assertFalse(TwinsSockets.prepare(socket, BOUND));
  }

  @Test
  void inTheMiddleOfABlockABufferIsBoundedButNeverCut() throws Exception {
    socket.setReceiveBufferSize(BOUND / 4);
    TwinsSockets.prepare(socket, 0);
    TwinsSockets.keepSmall(socket, BOUND / 4);
    assertEquals(BOUND / 4, socket.getReceiveBufferSize());
    TwinsSockets.keepSmall(socket, BOUND);
    assertEquals(BOUND / 2, socket.getReceiveBufferSize());
    assertTrue(TwinsSockets.prepare(socket, BOUND));
  }
}
