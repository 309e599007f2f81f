package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.net.InetAddress;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.security.KeyStore;
import java.util.Base64;
import java.util.StringJoiner;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.io.WritableUtils;

/** Speaks MapReduce's shuffle protocol, on a connection that is kept alive. */
final class HttpReducer implements Reducer {
  static final String KEYSTORE_KEY = "ssl.server.keystore.location";

  private final MapOutputs job;
  private final Socket plain;
  private final Socket socket;
  private final DataInputStream in;
  private final Mac signature = Mac.getInstance("HmacSHA1");

  HttpReducer(Route route, Rig rig, MapOutputs job) throws Exception {
    this.job = job;
    signature.init(new SecretKeySpec(MapOutputs.SECRET, "HmacSHA1"));
    plain = new Socket(InetAddress.getLoopbackAddress(), route.port(rig.site));
    plain.setSoTimeout(120_000);
    socket = route == Route.TLS ? encrypt(plain, rig.site.get(KEYSTORE_KEY)) : plain;
    in = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
  }

  private static Socket encrypt(Socket plain, String keystore) throws Exception {
    KeyStore keys = KeyStore.getInstance("JKS");
    try (InputStream file = Files.newInputStream(Paths.get(keystore))) {
      keys.load(file, null);
    }
    TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
    trust.init(keys);
    SSLContext tls = SSLContext.getInstance("TLS");
    tls.init(null, trust.getTrustManagers(), null);
    return tls.getSocketFactory().createSocket(plain, "localhost", plain.getPort(), true);
  }

  @Override
  public byte[] fetch(int partition) throws IOException {
    request(partition);
    assertEquals("HTTP/1.1 200 OK", line());
    while (!line().isEmpty()) {
      // No header matters here.
    }
    ByteArrayOutputStream all = new ByteArrayOutputStream();
    for (int map = 0; map < job.files.size(); map++) {
      assertEquals(job.attempt(map), Text.readString(in));
      byte[] data = new byte[WritableUtils.readVInt(in)];
      assertEquals(data.length, WritableUtils.readVInt(in));
      assertEquals(partition, WritableUtils.readVInt(in));
      in.readFully(data);
      all.write(data);
    }
    return all.toByteArray();
  }

  private void request(int partition) throws IOException {
    String id = job.application.replace("application", "job");
    StringJoiner path =
        new StringJoiner(
            ",", "/mapOutput?keepAlive=true&job=" + id + "&reduce=" + partition + "&map=", "");
    for (int map = 0; map < job.files.size(); map++) {
      path.add(job.attempt(map));
    }
    byte[] hash = signature.doFinal((plain.getPort() + path.toString()).getBytes(UTF_8));
    String request =
        ("GET " + path + " HTTP/1.1\r\nname: mapreduce\r\nversion: 1.0.0\r\n")
            + ("UrlHash: " + Base64.getEncoder().encodeToString(hash) + "\r\n\r\n");
    socket.getOutputStream().write(request.getBytes(UTF_8));
  }

  private String line() throws IOException {
    StringBuilder line = new StringBuilder();
    for (int next = in.readUnsignedByte(); next != '\n'; next = in.readUnsignedByte()) {
      line.append((char) next);
    }
    return line.toString().trim();
  }

  /** As when the task is killed, without a word of TLS. */
  @Override
  public void close() throws IOException {
    plain.close();
  }
}
