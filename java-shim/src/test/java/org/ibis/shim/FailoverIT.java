package org.ibis.shim;

import static java.util.Collections.emptyList;
import static java.util.Collections.singleton;
import static org.ibis.shim.Yarn.RM;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.File;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.PrivilegedAction;
import java.time.Duration;
import java.util.function.Predicate;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.util.ConverterUtils;
import org.apache.zookeeper.server.ServerCnxnFactory;
import org.apache.zookeeper.server.ZooKeeperServer;
import org.ibis.api.Declaration;
import org.ibis.api.IbisJob;
import org.ibis.api.JobStatus;
import org.ibis.api.internal.Secret;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Two real ResourceManagers that elect a leader through ZooKeeper, and their real brokers. The test
 * is an unmanaged ApplicationMaster that uses the packaged API.
 */
final class FailoverIT {
  private static final int ZOOKEEPER_TICK_MILLIS = 500;

  private ServerCnxnFactory zooKeeper;
  private Rig first;
  private Rig second;
  private Yarn firstYarn;
  private String brokers;

  @AfterEach
  void stop() throws Exception {
    first.stop();
    second.stop();
    zooKeeper.shutdown();
  }

  @Test
  void aDeclarationFollowsTheLeader(@TempDir Path dir) throws Exception {
    startPair(dir);
    Token<?> token = submitUnmanaged("ibis.weight=4");
    Token<?> neighbours = submitUnmanaged("ibis.weight=2");
    try (IbisJob job = openWith(token);
        IbisJob neighbour = openWith(neighbours)) {
      await(job, status -> status.weight().orElse(0) == 4);
      checkDeclarations(job);
      checkThatOnlyItsOwnTokenCounts(token, neighbours);
      assertEquals(emptyList(), second.ibisProcesses());

      first.stop();
      second.awaitLog("IBIS broker: listening at");
      Eventually.holds(
          () -> second.get("ibis.broker.address", "/v1/jobs").contains("\"weight\":16"),
          () -> job.status() + second.log());
      job.declare(Declaration.empty());
      JobStatus status = await(job, JobStatus::isCurrent);
      assertEquals(4, status.weight().getAsDouble());
      assertFalse(status.limit().isPresent());
      assertEquals(2, await(neighbour, JobStatus::isCurrent).weight().getAsDouble());
    }
    assertEquals(emptyList(), second.lines("WARN"));
  }

  /** Leaves the job with the weight 16. */
  private static void checkDeclarations(IbisJob job) throws Exception {
    job.declare(Declaration.empty().withWeight(5000));
    JobStatus status = await(job, JobStatus::isCurrent);
    assertEquals(1000, status.weight().getAsDouble());
    assertEquals(1, status.warnings().size(), status.toString());

    job.declare(Declaration.empty().withLimit("fast"));
    status = await(job, it -> it.problem().orElse("").contains("HTTP 400"));
    assertTrue(status.problem().get().contains("fast"), status.toString());
    assertEquals(1000, status.weight().getAsDouble());

    Duration latency = Duration.ofNanos(20_500_000);
    Declaration rates = Declaration.empty().withBandwidth("10 MiB/s").withLimit(30 << 20);
    job.declare(rates.withWeight(16).withLatency(latency));
    status = await(job, JobStatus::isCurrent);
    assertEquals(16, status.weight().getAsDouble());
    assertEquals(10 << 20, status.bandwidth().getAsLong());
    assertEquals(30 << 20, status.limit().getAsLong());
    assertEquals(latency, status.latency().get());
    assertEquals(0, status.receivedBytes());
  }

  private void checkThatOnlyItsOwnTokenCounts(Token<?> own, Token<?> other) throws Exception {
    Token<?> mixed =
        new Token<>(own.getIdentifier(), other.getPassword(), own.getKind(), new Text());
    try (IbisJob job = openWith(mixed)) {
      await(job, status -> status.problem().orElse("").contains("HTTP 403"));
    }
    String shown = first.get("ibis.broker.address", "/v1/jobs");
    assertTrue(shown.contains("\"weight\":16"), shown);
    assertFalse((shown + first.log()).contains(Secret.from(own.getPassword())));
  }

  private void startPair(Path dir) throws Exception {
    File data = Files.createDirectory(dir.resolve("zookeeper")).toFile();
    zooKeeper =
        ServerCnxnFactory.createFactory(
            new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0);
    zooKeeper.startup(new ZooKeeperServer(data, data, ZOOKEEPER_TICK_MILLIS));
    first = new Rig(Files.createDirectory(dir.resolve("one")));
    second = new Rig(Files.createDirectory(dir.resolve("two")));
    firstYarn = new Yarn(first, ".one");
    new Yarn(second, ".two");
    first.site.getValByRegex("\\.one$").forEach(second.site::set);
    second.site.getValByRegex("\\.two$").forEach(first.site::set);
    brokers = second.site.get("ibis.broker.address") + "," + first.site.get("ibis.broker.address");
    start(first, "one");
    first.awaitLog("IBIS broker: listening at");
    start(second, "two");
    second.awaitLog(ResourceManagerDaemon.READY);
  }

  private void start(Rig rig, String id) throws Exception {
    rig.site.set("hadoop.zk.address", "127.0.0.1:" + zooKeeper.getLocalPort());
    rig.site.set(RM + "zk-address", rig.site.get("hadoop.zk.address"));
    rig.site.setInt("hadoop.zk.timeout-ms", 16 * ZOOKEEPER_TICK_MILLIS);
    rig.site.set(RM + "cluster-id", "pair");
    rig.site.set(RM + "ha.enabled", "true");
    rig.site.set(RM + "ha.rm-ids", "one,two");
    rig.site.set(RM + "ha.id", id);
    rig.site.set(RM + "recovery.enabled", "true");
    rig.site.set(
        RM + "store.class",
        "org.apache.hadoop.yarn.server.resourcemanager.recovery.ZKRMStateStore");
    rig.site.set("yarn.scheduler.capacity.root.queues", "default");
    rig.site.set("yarn.scheduler.capacity.root.default.capacity", "100");
    rig.start(ResourceManagerDaemon.class);
  }

  /** Returns the token that YARN gives its ApplicationMaster. */
  private Token<?> submitUnmanaged(String tag) throws Exception {
    ApplicationId id =
        firstYarn.submit(
            "job",
            context -> {
              context.setUnmanagedAM(true);
              context.setApplicationTags(singleton(tag));
            });
    Eventually.holds(() -> firstYarn.report(id).getAMRMToken() != null, () -> firstYarn.report(id));
    return ConverterUtils.convertFromYarn(firstYarn.report(id).getAMRMToken(), new Text());
  }

  private IbisJob openWith(Token<?> token) {
    UserGroupInformation master = UserGroupInformation.createRemoteUser("ann");
    master.addToken(token);
    return master.doAs((PrivilegedAction<IbisJob>) () -> IbisJob.open(brokers));
  }

  private static JobStatus await(IbisJob job, Predicate<JobStatus> condition) throws Exception {
    JobStatus[] seen = new JobStatus[1];
    Eventually.holds(
        () -> {
          seen[0] = job.status();
          return condition.test(seen[0]);
        },
        () -> seen[0]);
    return seen[0];
  }
}
