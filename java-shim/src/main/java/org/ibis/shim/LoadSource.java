package org.ibis.shim;

import java.io.IOException;
import java.io.InputStream;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.StringJoiner;
import java.util.concurrent.TimeUnit;

/** Fetches the disks' loads: the cluster's from a broker, or one node's from its agent. */
final class LoadSource {
  private static final int TIMEOUT_MILLIS = 2000;
  private static final int MAX_BYTES = 64 << 20;

  /** The one that last answered is first. */
  private final List<String> addresses;

  private final BrokerClient client;
  private final byte[] piece = new byte[16 << 10];

  /** Kept, and off the heap, since a large cluster's figures are megabytes each second. */
  private ByteBuffer json = ByteBuffer.allocateDirect(piece.length);

  /** Either file may be null. */
  LoadSource(String addresses, Path authority, Path secretFile) {
    this.addresses = Arrays.asList(addresses.split(",", -1));
    this.client = new BrokerClient("loads", TIMEOUT_MILLIS, authority, secretFile);
  }

  /** The JSON, up to the buffer's position. It is good until the next call. */
  ByteBuffer fetch() throws IOException {
    StringJoiner problems = new StringJoiner("; ");
    for (int index = 0; index < addresses.size(); index++) {
      String address = addresses.get(index).trim();
      try {
        client.get(client.url(address, "/v1/disks"), this::read);
        Collections.swap(addresses, 0, index);
        return json;
      } catch (IOException | IllegalArgumentException failure) {
        problems.add(address + ": " + failure.getMessage());
      }
    }
    throw new IOException(problems.toString());
  }

  private void read(InputStream answer) throws IOException {
    long started = System.nanoTime();
    json.clear();
    for (int length = answer.read(piece); length >= 0; length = answer.read(piece)) {
      if (System.nanoTime() - started > TimeUnit.MILLISECONDS.toNanos(TIMEOUT_MILLIS)) {
        throw new SocketTimeoutException("the answer took over " + TIMEOUT_MILLIS + " ms");
      }
      if (json.remaining() < length) {
        grow();
      }
      json.put(piece, 0, length);
    }
  }

  private void grow() throws IOException {
    if (json.capacity() >= MAX_BYTES) {
      throw new IOException("the answer is longer than " + MAX_BYTES + " bytes");
    }
    ByteBuffer larger = ByteBuffer.allocateDirect(2 * json.capacity());
    json.flip();
    json = larger.put(json);
  }
}
