package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.util.Comparator;
import java.util.concurrent.TimeUnit;

/** A real {@code ibis agent}, which manages a directory of its own. */
final class LocalAgent implements AutoCloseable {
  private static final int START_POLLS = 600;
  private static final int POLL_MS = 50;

  private final Path home;
  private final Process process;

  /** Stands where the broker would, so that the agent dials no other program. */
  private final ServerSocket noBroker;

  LocalAgent(String program) throws IOException {
    // On a real disk, since the agent leaves tmpfs alone.
    home = Files.createTempDirectory(Paths.get("/var/tmp"), "ibis-jmh");
    noBroker = new ServerSocket(0, 1, InetAddress.getByAddress(new byte[] {127, 0, 0, 1}));
    String site =
        property("ibis.agent.socket", socket())
            + property("ibis.agent.http-address", "127.0.0.1:0")
            + property("ibis.broker.address", "127.0.0.1:" + noBroker.getLocalPort())
            + property("dfs.datanode.data.dir", home)
            + property("yarn.nodemanager.local-dirs", home);
    Files.write(
        home.resolve("ibis-site.xml"),
        ("<configuration>" + site + "</configuration>").getBytes(UTF_8));
    process =
        new ProcessBuilder(program, "agent", "--conf", home.toString(), "--exit-with-stdin")
            .redirectErrorStream(true)
            .redirectOutput(home.resolve("log").toFile())
            .start();
  }

  private static String property(String key, Object value) {
    return "<property><name>" + key + "</name><value>" + value + "</value></property>";
  }

  Path socket() {
    return home.resolve("agent.sock");
  }

  Path file(String name) {
    return home.resolve(name);
  }

  void awaitListening() throws IOException, InterruptedException {
    for (int poll = 0; !log().contains("is listening"); poll++) {
      if (poll == START_POLLS || !process.isAlive()) {
        throw new IOException("the agent did not start: " + log());
      }
      Thread.sleep(POLL_MS);
    }
  }

  private String log() throws IOException {
    return new String(Files.readAllBytes(home.resolve("log")), UTF_8);
  }

  @Override
  public void close() throws IOException {
    process.destroy();
    try {
      if (!process.waitFor(10, TimeUnit.SECONDS)) {
        process.destroyForcibly();
      }
    } catch (InterruptedException interrupt) {
      Thread.currentThread().interrupt();
    }
    noBroker.close();
    try (java.util.stream.Stream<Path> paths = Files.walk(home)) {
      for (Path path : paths.sorted(Comparator.reverseOrder()).toArray(Path[]::new)) {
        Files.delete(path);
      }
    }
  }
}
