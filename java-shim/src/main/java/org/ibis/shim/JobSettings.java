package org.ibis.shim;

import java.io.IOException;
import java.lang.reflect.Field;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.api.records.impl.pb.ContainerLaunchContextPBImpl;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMApp;

/**
 * Each unfinished application's own {@code ibis.*} settings, read once, in the background. Only the
 * reporting thread calls this class, and it never waits here.
 */
final class JobSettings implements AutoCloseable {
  private static final int THREADS = 4;
  private static final long ATTEMPT_NANOS = TimeUnit.SECONDS.toNanos(30);
  private static final int SOCKET_TIMEOUT_MILLIS = 10_000;

  private final Configuration conf;
  private final Log log;
  private final Field launchMessage;
  private final ThreadPoolExecutor readers;
  private Map<ApplicationId, Reading> readings = new HashMap<>();

  JobSettings(Configuration cluster, Log log) throws Unavailable {
    this.log = log;
    launchMessage =
        Members.field(ContainerLaunchContextPBImpl.class, "ContainerLaunchContextProto proto");
    launchMessage.setAccessible(true);
    conf = new Configuration(cluster);
    conf.setInt("ipc.client.connect.max.retries", 1);
    conf.setInt("ipc.client.connect.max.retries.on.timeouts", 1);
    conf.setInt("ipc.client.connect.timeout", SOCKET_TIMEOUT_MILLIS);
    conf.setInt("ipc.client.rpc-timeout.ms", SOCKET_TIMEOUT_MILLIS);
    conf.setInt("dfs.client.socket-timeout", SOCKET_TIMEOUT_MILLIS);
    conf.setInt("dfs.client.failover.max.attempts", 4);
    // The queue holds at most one task for each unfinished application.
    readers =
        new ThreadPoolExecutor(
            THREADS,
            THREADS,
            1,
            TimeUnit.MINUTES,
            new LinkedBlockingQueue<>(),
            task -> Threads.create("ibis-job-xml", task));
    readers.allowCoreThreadTimeOut(true);
  }

  /** Moves the reading of these applications on, and forgets all others. */
  void track(List<RMApp> unfinished) {
    Map<ApplicationId, Reading> kept = new HashMap<>();
    for (RMApp app : unfinished) {
      Reading known = readings.remove(app.getApplicationId());
      Reading reading = known == null ? new Reading(app) : known;
      reading.poll();
      kept.put(app.getApplicationId(), reading);
    }
    if (!readings.isEmpty()) {
      readings.values().forEach(Reading::cancel);
      readers.purge();
    }
    readings = kept;
  }

  /** Of a tracked application. Empty until its file has been read. */
  Map<String, String> of(RMApp app) {
    return readings.get(app.getApplicationId()).settings;
  }

  @Override
  public void close() {
    readers.shutdownNow();
  }

  /**
   * A private copy of the ApplicationMaster's launch context, or null if there is none yet.
   *
   * <p>The getters of YARN's own object fill caches without a lock, so calling one while YARN
   * launches the ApplicationMaster could lose its resources. The message inside is immutable.
   */
  private ContainerLaunchContext launchContext(RMApp app) throws ReflectiveOperationException {
    Object shared = app.getApplicationSubmissionContext().getAMContainerSpec();
    if (shared == null) {
      return null;
    }
    ContainerLaunchContext copy =
        ContainerLaunchContextPBImpl.class
            .getConstructor(launchMessage.getType())
            .newInstance(launchMessage.get(shared));
    // One that came by REST has an empty message until YARN stores or launches it.
    return copy.getCommands().isEmpty() && copy.getLocalResources().isEmpty() ? null : copy;
  }

  private final class Reading {
    private final RMApp app;
    private final Retries retries;
    private Map<String, String> settings = Collections.emptyMap();
    private Future<Map<String, String>> attempt;
    private long nextAttemptAt = System.nanoTime();
    private boolean over;

    /** Null while the attempt is queued. */
    private volatile Long startedAt;

    Reading(RMApp app) {
      this.app = app;
      retries = new Retries(app.getApplicationId().toString(), log);
    }

    void poll() {
      if (over) {
        return;
      }
      try {
        Long started = startedAt;
        if (attempt == null) {
          begin();
        } else if (attempt.isDone()) {
          settings = attempt.get();
          over = true;
          retries.onSuccess();
        } else if (started != null && System.nanoTime() - started > ATTEMPT_NANOS) {
          cancel();
          fail(new IOException("no answer in time"));
        }
      } catch (ExecutionException failure) {
        fail(failure.getCause());
      } catch (ReflectiveOperationException | RuntimeException failure) {
        fail(failure);
      } catch (InterruptedException stopped) {
        Thread.currentThread().interrupt();
      }
    }

    private void begin() throws ReflectiveOperationException {
      ContainerLaunchContext launch =
          System.nanoTime() - nextAttemptAt < 0 ? null : launchContext(app);
      if (launch == null) {
        return;
      }
      if (!launch.getLocalResources().containsKey(JobFile.RESOURCE)) {
        over = true;
        return;
      }
      startedAt = null;
      attempt =
          readers.submit(
              () -> {
                startedAt = System.nanoTime();
                return JobFile.read(launch, app.getUser(), conf);
              });
    }

    private void fail(Throwable failure) {
      attempt = null;
      over = !retries.onFailure(failure);
      nextAttemptAt = System.nanoTime() + retries.pauseNanos();
    }

    void cancel() {
      if (attempt != null) {
        attempt.cancel(true);
      }
    }
  }
}
