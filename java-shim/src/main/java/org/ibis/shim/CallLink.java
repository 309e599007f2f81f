package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.HttpURLConnection;
import java.nio.file.Path;
import java.util.StringJoiner;
import java.util.concurrent.ScheduledFuture;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.ibis.api.internal.Dialer;

/** Sends a call queue's reports to whichever broker is active. For one thread. */
final class CallLink implements AutoCloseable {
  private static final String PATH = "/v1/metadata/reports";
  private static final int TIMEOUT_MILLIS = 3000;
  private static final int MAX_ANSWER_BYTES = 64 << 20;
  private static final int MAX_REASON_CHARS = 300;

  private final String[] addresses;
  private final Dialer dialer;
  private final Path secretFile;

  /** A socket's own timeout does not cover writing, which blocks if the broker is frozen. */
  private final ScheduledThreadPoolExecutor deadlines =
      new ScheduledThreadPoolExecutor(1, task -> Threads.create("ibis-call-deadline", task));

  /** The one that last answered. */
  private int current;

  /** {@code addresses} is the value of ibis.broker.address. Either file may be null. */
  CallLink(String addresses, Path authority, Path secretFile) {
    this.addresses = addresses.split(",", -1);
    this.dialer = new Dialer(authority);
    this.secretFile = secretFile;
    deadlines.setRemoveOnCancelPolicy(true);
  }

  @Override
  public void close() {
    deadlines.shutdownNow();
  }

  /** Returns the answer. */
  String post(String report) throws IOException {
    StringJoiner problems = new StringJoiner("; ");
    for (int tried = 0; tried < addresses.length; tried++) {
      String address = addresses[current].trim();
      try {
        return post(dialer.open(dialer.url(address, PATH)), report.getBytes(UTF_8));
      } catch (IOException | RuntimeException failure) {
        problems.add(address + ": " + failure);
        current = (current + 1) % addresses.length;
      }
    }
    throw new IOException(problems.toString());
  }

  private String post(HttpURLConnection connection, byte[] body) throws IOException {
    String remark = prove(connection);
    connection.setConnectTimeout(TIMEOUT_MILLIS);
    connection.setReadTimeout(TIMEOUT_MILLIS);
    connection.setRequestProperty("Content-Type", "application/json");
    connection.setDoOutput(true);
    // Otherwise the JDK would try again by itself, on a connection that has no deadline.
    connection.setFixedLengthStreamingMode(body.length);
    ScheduledFuture<?> deadline =
        deadlines.schedule(() -> dialer.abort(connection), TIMEOUT_MILLIS, TimeUnit.MILLISECONDS);
    try {
      try (OutputStream out = connection.getOutputStream()) {
        out.write(body);
      }
      int status = connection.getResponseCode();
      String text = read(status < 400 ? connection.getInputStream() : connection.getErrorStream());
      if (status != HttpURLConnection.HTTP_OK) {
        String reason = Text.clip(text.trim(), MAX_REASON_CHARS);
        throw new IOException("HTTP " + status + " " + reason + (status == 403 ? remark : ""));
      }
      return text;
    } finally {
      deadline.cancel(false);
    }
  }

  /** Returns why there is no secret, which matters only if the broker asks agents for one. */
  private String prove(HttpURLConnection connection) {
    try {
      if (secretFile != null) {
        connection.setRequestProperty("Authorization", "Bearer " + SecretFile.read(secretFile));
      }
      return "";
    } catch (IOException unusable) {
      return " (" + unusable + ")";
    }
  }

  private static String read(InputStream answer) throws IOException {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    try (InputStream in = answer) {
      byte[] piece = new byte[8192];
      for (int length; in != null && (length = in.read(piece)) > 0; ) {
        bytes.write(piece, 0, length);
        if (bytes.size() > MAX_ANSWER_BYTES) {
          throw new IOException("the answer is over " + MAX_ANSWER_BYTES + " bytes");
        }
      }
    }
    return new String(bytes.toByteArray(), UTF_8);
  }
}
