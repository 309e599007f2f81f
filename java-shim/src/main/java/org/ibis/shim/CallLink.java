package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Path;
import java.util.StringJoiner;

/** Sends a call queue's reports to whichever broker is active. For one thread. */
final class CallLink implements AutoCloseable {
  private static final String PATH = "/v1/metadata/reports";
  private static final int TIMEOUT_MILLIS = 3000;
  private static final int MAX_ANSWER_BYTES = 64 << 20;

  private final String[] addresses;
  private final BrokerClient client;

  /** The one that last answered. */
  private int current;

  /** {@code addresses} is the value of ibis.broker.address. Either file may be null. */
  CallLink(String addresses, Path authority, Path secretFile) {
    this.addresses = addresses.split(",", -1);
    this.client = new BrokerClient("call", TIMEOUT_MILLIS, authority, secretFile);
  }

  @Override
  public void close() {
    client.close();
  }

  /** Returns the answer. */
  String post(String report) throws IOException {
    StringJoiner problems = new StringJoiner("; ");
    for (int tried = 0; tried < addresses.length; tried++) {
      String address = addresses[current].trim();
      try {
        ByteArrayOutputStream bytes = new ByteArrayOutputStream();
        client.send("POST", client.url(address, PATH), report, answer -> copy(answer, bytes));
        return new String(bytes.toByteArray(), UTF_8);
      } catch (IOException | RuntimeException failure) {
        problems.add(address + ": " + failure);
        current = (current + 1) % addresses.length;
      }
    }
    throw new IOException(problems.toString());
  }

  private static void copy(InputStream answer, ByteArrayOutputStream bytes) throws IOException {
    byte[] piece = new byte[8192];
    for (int length; (length = answer.read(piece)) > 0; ) {
      bytes.write(piece, 0, length);
      if (bytes.size() > MAX_ANSWER_BYTES) {
        throw new IOException("the answer is over " + MAX_ANSWER_BYTES + " bytes");
      }
    }
  }
}
