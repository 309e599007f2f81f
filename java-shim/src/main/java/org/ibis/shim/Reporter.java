package org.ibis.shim;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.ha.HAServiceProtocol.HAServiceState;
import org.apache.hadoop.yarn.server.resourcemanager.RMContext;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMApp;

/**
 * Tells the broker about applications while this ResourceManager is active.
 *
 * <p>YARN makes a new plug-in and context after each loss of leadership, and never stops the old
 * one. So one thread serves the JVM, and follows the newest context.
 */
final class Reporter {
  private static final String BROKER_ADDRESS = "ibis.broker.address";
  private static final long LOOK_MILLIS = 200;

  /** A restarted broker has an empty table until the next report. */
  private static final long REPEAT_NANOS = TimeUnit.SECONDS.toNanos(2);

  /** Time for a broker to start, before its silence is worth a line. */
  private static final long PATIENCE_NANOS = TimeUnit.SECONDS.toNanos(10);

  private static volatile RMContext newest;

  private final Log log = Log.daemon();
  private final Log alarm = new Alarm(log, System::nanoTime);
  private List<Application> delivered;
  private long deliveredAt;
  private boolean failing;

  private Reporter() {}

  static synchronized void follow(RMContext context) {
    boolean first = newest == null;
    newest = context;
    if (first) {
      Threads.start("ibis-reporter", new Reporter()::run);
    }
  }

  private void run() throws InterruptedException {
    try {
      while (true) {
        RMContext context = newest;
        if (leads(context)) {
          serveTerm(context);
        }
        Thread.sleep(LOOK_MILLIS);
      }
    } catch (Unavailable | RuntimeException | LinkageError failure) {
      log.warn(
          "IBIS is off in this ResourceManager, and jobs have the default weight: "
              + Unavailable.reason(failure));
    }
  }

  @SuppressWarnings("ReferenceEquality")
  private static boolean leads(RMContext context) {
    return context == newest && context.getHAServiceState() == HAServiceState.ACTIVE;
  }

  private void serveTerm(RMContext context) throws Unavailable, InterruptedException {
    Settings settings = Settings.await("yarn-site.xml", log, BROKER_ADDRESS);
    BrokerLink link = new BrokerLink(settings.get(BROKER_ADDRESS));
    Supervisor broker = settings.supervisor("broker", log, alarm);
    try (JobSettings jobs = new JobSettings(context.getYarnConfiguration(), log)) {
      if (broker == null) {
        settings.logWarnings(log);
      } else {
        broker.start();
      }
      delivered = null;
      deliveredAt = System.nanoTime();
      while (leads(context)) {
        report(link, unfinished(context, jobs));
        Thread.sleep(LOOK_MILLIS);
      }
    } finally {
      // Agents must not take weights from beside a standby.
      if (broker != null) {
        broker.stop();
      }
    }
  }

  private static List<Application> unfinished(RMContext context, JobSettings jobs) {
    List<RMApp> apps = new ArrayList<>(context.getRMApps().values());
    apps.removeIf(RMApp::isAppInCompletedStates);
    apps.sort(Comparator.comparing(RMApp::getApplicationId));
    jobs.track(apps);
    List<Application> applications = new ArrayList<>();
    for (RMApp app : apps) {
      applications.add(
          new Application(
              app.getApplicationId().toString(),
              app.getName(),
              app.getUser(),
              app.getQueue(),
              app.getApplicationTags(),
              jobs.of(app)));
    }
    return applications;
  }

  private void report(BrokerLink link, List<Application> applications) {
    long now = System.nanoTime();
    if (applications.equals(delivered) && now - deliveredAt < REPEAT_NANOS) {
      return;
    }
    try {
      link.put(Application.report(applications));
      delivered = applications;
      deliveredAt = now;
      if (failing) {
        log.info("IBIS reports applications to the broker again");
        failing = false;
      }
    } catch (IOException failure) {
      if (now - deliveredAt > PATIENCE_NANOS) {
        alarm.warn("IBIS cannot tell the broker about new jobs' weights: " + failure.getMessage());
        failing = true;
      }
    }
  }
}
