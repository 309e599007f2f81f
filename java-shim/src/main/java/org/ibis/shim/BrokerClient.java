package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.HttpURLConnection;
import java.net.SocketTimeoutException;
import java.net.URL;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.concurrent.ScheduledFuture;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.ibis.api.internal.Dialer;

/** Makes bounded requests to brokers, with this daemon's secret. For one thread. */
final class BrokerClient implements AutoCloseable {
  /** Takes an answer's body, and limits its size. */
  interface Receiver {
    void read(InputStream answer) throws IOException;
  }

  private static final int MAX_REASON_BYTES = 1024;

  private final int timeoutMillis;
  private final Dialer dialer;
  private final Path secretFile;

  /**
   * A socket's own timeout does not cover writing, which blocks if the broker is frozen. The thread
   * starts with the first body that is sent.
   */
  private final ScheduledThreadPoolExecutor deadlines;

  /** {@code name} goes into the thread's. Either file may be null. */
  BrokerClient(String name, int timeoutMillis, Path authority, Path secretFile) {
    this.timeoutMillis = timeoutMillis;
    this.dialer = new Dialer(authority);
    this.secretFile = secretFile;
    deadlines =
        new ScheduledThreadPoolExecutor(
            1, task -> Threads.create("ibis-" + name + "-deadline", task));
    deadlines.setRemoveOnCancelPolicy(true);
  }

  @Override
  public void close() {
    deadlines.shutdownNow();
  }

  URL url(String address, String path) throws IOException {
    return dialer.url(address, path);
  }

  /** The timeout is for each wait, so the receiver has to limit the time that the body takes. */
  void get(URL url, Receiver receiver) throws IOException {
    HttpURLConnection connection = open("GET", url);
    try {
      receive(connection, prove(connection), receiver);
    } catch (IOException failure) {
      dialer.abort(connection);
      throw failure;
    }
  }

  /**
   * Sends JSON, and throws {@link SocketTimeoutException} if all is not done within the timeout.
   * With a null receiver, any status of success will do.
   */
  void send(String method, URL url, String json, Receiver receiver) throws IOException {
    byte[] body = json.getBytes(UTF_8);
    HttpURLConnection connection = open(method, url);
    String remark = prove(connection);
    connection.setRequestProperty("Content-Type", "application/json");
    connection.setDoOutput(true);
    // Otherwise the JDK would try again by itself, on a connection that has no deadline.
    connection.setFixedLengthStreamingMode(body.length);
    ScheduledFuture<?> deadline =
        deadlines.schedule(() -> dialer.abort(connection), timeoutMillis, TimeUnit.MILLISECONDS);
    try {
      try (OutputStream out = connection.getOutputStream()) {
        out.write(body);
      }
      receive(connection, remark, receiver);
    } catch (IOException | RuntimeException failure) {
      // The JDK may answer a disconnection from another thread with a NullPointerException.
      if (deadline.getDelay(TimeUnit.MILLISECONDS) <= 0) {
        throw new SocketTimeoutException("no answer in " + timeoutMillis + " ms");
      }
      throw failure;
    } finally {
      deadline.cancel(false);
    }
  }

  private HttpURLConnection open(String method, URL url) throws IOException {
    HttpURLConnection connection = dialer.open(url);
    connection.setRequestMethod(method);
    connection.setConnectTimeout(timeoutMillis);
    connection.setReadTimeout(timeoutMillis);
    return connection;
  }

  /** Returns what to say if the broker refuses. It may well ask for no secret. */
  private String prove(HttpURLConnection connection) {
    if (secretFile == null) {
      return "";
    }
    try {
      connection.setRequestProperty("Authorization", "Bearer " + SecretFile.read(secretFile));
      return " (it was given " + secretFile + ")";
    } catch (NoSuchFileException absent) {
      return " (it needs a credential in " + secretFile + ")";
    } catch (IOException unusable) {
      return " (" + unusable + ")";
    }
  }

  private static void receive(HttpURLConnection connection, String remark, Receiver receiver)
      throws IOException {
    int status = connection.getResponseCode();
    // Closing the answer lets the JDK keep the connection, which the broker has already checked.
    try (InputStream answer =
        status < 400 ? connection.getInputStream() : connection.getErrorStream()) {
      if (receiver == null ? status / 100 != 2 : status != HttpURLConnection.HTTP_OK) {
        throw new IOException(
            "HTTP " + status + reason(answer) + (status == 401 || status == 403 ? remark : ""));
      }
      if (receiver != null) {
        receiver.read(answer);
      }
    }
  }

  private static String reason(InputStream answer) throws IOException {
    byte[] start = new byte[MAX_REASON_BYTES];
    int length = answer == null ? 0 : answer.read(start);
    return length <= 0 ? "" : " " + new String(start, 0, length, UTF_8).trim();
  }
}
