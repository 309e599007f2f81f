package org.ibis.api;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.security.PrivilegedAction;
import java.time.Duration;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.yarn.api.records.ApplicationAttemptId;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.security.AMRMTokenIdentifier;
import org.ibis.api.internal.Secret;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** The API when the broker is away or is something else. FailoverIT has it with real ones. */
@Timeout(120)
final class IbisJobTest {
  private static final Duration FOREVER = Duration.ofSeconds(Long.MAX_VALUE);
  private static final byte[] PASSWORD = {1};

  private final UserGroupInformation master = UserGroupInformation.createRemoteUser("ann");
  private HttpServer server;
  private String address;
  private volatile String answer = "{\"weight\":8,\"received\":{\"bytes\":5000000000}}";

  @BeforeEach
  void serve() throws IOException {
    server = HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0);
    server.createContext(
        "/v1/jobs/application_1_0007/declaration",
        exchange -> {
          String proof = exchange.getRequestHeaders().getFirst("Authorization");
          exchange.sendResponseHeaders(
              proof.equals("Bearer " + Secret.from(PASSWORD)) ? 200 : 403, 0);
          exchange.getResponseBody().write(answer.getBytes(UTF_8));
          exchange.close();
        });
    server.start();
    address = "127.0.0.1:" + server.getAddress().getPort();
  }

  @AfterEach
  void stop() {
    server.stop(0);
  }

  private void giveToken(String alias, byte[] password) {
    AMRMTokenIdentifier id =
        new AMRMTokenIdentifier(
            ApplicationAttemptId.newInstance(ApplicationId.newInstance(1, 7), 1), 1);
    master.addToken(new Token<>(id.getBytes(), password, id.getKind(), new Text(alias)));
  }

  private IbisJob open(String addresses) {
    return master.doAs((PrivilegedAction<IbisJob>) () -> IbisJob.open(addresses));
  }

  private static JobStatus awaitProblem(IbisJob job, String text) throws InterruptedException {
    while (!job.status().problem().orElse("").contains(text)) {
      Thread.sleep(20);
    }
    return job.status();
  }

  @Test
  void usesTheTokenThatWorksEvenIfItComesLater() throws Exception {
    try (IbisJob job = open(address)) {
      awaitProblem(job, "only an ApplicationMaster");
      giveToken("old", new byte[] {2});
      awaitProblem(job, "HTTP 403");
      giveToken("new", PASSWORD);
      assertEquals(5_000_000_000L, job.awaitStatus(FOREVER).receivedBytes());
    }
  }

  @Test
  void aSilentBrokerHoldsNobodyAndTheNextIsTried() throws Exception {
    giveToken("", PASSWORD);
    try (ServerSocket silent = new ServerSocket(0, 8, InetAddress.getLoopbackAddress());
        IbisJob alone = open("127.0.0.1:" + silent.getLocalPort());
        IbisJob job = open("127.0.0.1:" + silent.getLocalPort() + ", ," + address)) {
      alone.declare(null);
      for (Duration timeout : new Duration[] {null, FOREVER.negated(), Duration.ofMillis(50)}) {
        assertFalse(alone.awaitStatus(timeout).weight().isPresent());
      }
      Thread.currentThread().interrupt();
      assertFalse(alone.awaitStatus(FOREVER).isCurrent());
      assertTrue(Thread.interrupted());
      awaitProblem(alone, "timed out");
      assertEquals(8, job.awaitStatus(FOREVER).weight().getAsDouble());
    }
  }

  @Test
  void theLastFiguresOutliveBadAnswersAndTheEnd() throws Exception {
    giveToken("", PASSWORD);
    IbisJob job = open(address);
    assertTrue(job.awaitStatus(FOREVER).isCurrent());
    String[][] cases = {
      {"<html>", "not JSON"}, {"{}", "not from an IBIS"}, {new String(new char[2 << 20]), "longer"}
    };
    for (String[] bad : cases) {
      answer = bad[0];
      job.declare(Declaration.empty().withLimit(bad[1]));
      assertEquals(8, awaitProblem(job, bad[1]).weight().getAsDouble());
    }
    job.close();
    job.declare(Declaration.empty().withWeight(2));
    assertEquals("this IbisJob is closed", job.awaitStatus(FOREVER).problem().get());
  }

  @Test
  void withoutHadoopItSaysSo() throws Exception {
    ClassLoader usual = Thread.currentThread().getContextClassLoader();
    Thread.currentThread().setContextClassLoader(new ClassLoader(null) {});
    try (IbisJob job = IbisJob.open(address)) {
      awaitProblem(job, "ClassNotFoundException");
    } finally {
      Thread.currentThread().setContextClassLoader(usual);
    }
  }
}
