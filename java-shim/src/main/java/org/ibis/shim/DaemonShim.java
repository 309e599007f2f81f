package org.ibis.shim;

import java.io.File;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import java.util.function.Supplier;

/**
 * IBIS's life inside a daemon that moves data: loads the library, applies the hooks, and keeps the
 * agent told of them. All of it happens on a thread of its own, while the daemon serves as stock.
 */
final class DaemonShim {
  private static final long AGENT_START_NANOS = TimeUnit.SECONDS.toNanos(10);
  private static final long AGENT_POLL_MILLIS = 20;
  private static final long NOTICE_POLL_MILLIS = 1000;

  private final String daemon;
  private final String role;
  private final String siteFile;
  private final Predicate<Settings> runsAgent;
  private final Supplier<List<HookGroup>> groups;
  private final BlockingQueue<HookGroup> lateGroups = new LinkedBlockingQueue<>();
  private final Log log = Log.daemon();
  private final Log alarm = new Alarm(log, System::nanoTime);
  private volatile Thread thread;

  /** For a daemon that keeps the agent running, or does not, whatever the settings. */
  DaemonShim(String daemon, String siteFile, boolean runsAgent, Supplier<List<HookGroup>> groups) {
    this(daemon, siteFile, settings -> runsAgent, groups);
  }

  /**
   * Starts nothing yet.
   *
   * @param daemon as Hadoop spells it, such as {@code DataNode}
   * @param siteFile the daemon's own, by which its configuration directory is found
   * @param runsAgent whether this daemon keeps the agent running, under ibis.agent.autostart
   */
  DaemonShim(
      String daemon,
      String siteFile,
      Predicate<Settings> runsAgent,
      Supplier<List<HookGroup>> groups) {
    this.daemon = daemon;
    this.siteFile = siteFile;
    this.runsAgent = runsAgent;
    this.groups = groups;
    role = daemon.toLowerCase(Locale.ROOT);
  }

  void start() {
    thread = Threads.start("ibis-" + role, this::run);
  }

  void stop() {
    Thread running = thread;
    if (running != null) {
      running.interrupt();
    }
  }

  /** Has a group applied soon, whose classes have only now been loaded. Never waits. */
  void add(HookGroup late) {
    lateGroups.add(late);
  }

  private void run() throws InterruptedException {
    try {
      Installation.loadLibrary();
      List<HookGroup> first = new ArrayList<>(groups.get());
      lateGroups.drainTo(first);
      List<String> on = hook(first);
      serve(Settings.await(siteFile, log), on);
    } catch (Unavailable | RuntimeException | LinkageError failure) {
      log.warn(
          "IBIS is off, and this " + daemon + " runs as stock: " + Unavailable.reason(failure));
    }
  }

  /** Returns the names of the groups that are on. */
  private List<String> hook(List<HookGroup> due) {
    List<String> on = new ArrayList<>();
    Map<String, List<String>> offByProblem = new LinkedHashMap<>();
    for (HookGroup group : due) {
      String problem = group.apply();
      NativeBridge.reportHooks(role, group.name, problem);
      (problem == null ? on : offByProblem.computeIfAbsent(problem, key -> new ArrayList<>()))
          .add(group.name);
    }
    offByProblem.forEach(
        (problem, off) ->
            log.warn("IBIS hooks are off for " + String.join(", ", off) + ": " + problem));
    return on;
  }

  private void serve(Settings settings, List<String> on) throws InterruptedException {
    String socket = settings.get("ibis.agent.socket");
    Supervisor agent = runsAgent.test(settings) ? settings.supervisor("agent", log, alarm) : null;
    try {
      if (agent == null) {
        settings.logWarnings(log);
      } else {
        startAndAwait(agent, new File(socket));
      }
      NativeBridge.configure(
          socket, settings.get("ibis.agent.user") + "," + settings.get("ibis.agent.daemon-users"));
      announce(on, socket);
      while (true) {
        NativeBridge.sendReports();
        logNotices();
        HookGroup late = lateGroups.poll(NOTICE_POLL_MILLIS, TimeUnit.MILLISECONDS);
        if (late != null) {
          announce(hook(Collections.singletonList(late)), socket);
        }
      }
    } finally {
      if (agent != null) {
        agent.stop();
      }
    }
  }

  private void announce(List<String> on, String socket) {
    if (!on.isEmpty()) {
      log.info(
          "IBIS hooks are on for " + String.join(", ", on) + "; the agent's socket is " + socket);
    }
  }

  /** A stream opened before the agent listens would raise a false alarm. */
  private static void startAndAwait(Supervisor agent, File socket) throws InterruptedException {
    long leftOver = socket.lastModified();
    long started = System.nanoTime();
    agent.start();
    while (!agent.endedOnce() && System.nanoTime() - started < AGENT_START_NANOS) {
      long made = socket.lastModified();
      // Also gives the agent time to go from bind to listen.
      Thread.sleep(AGENT_POLL_MILLIS);
      if (made != 0 && made != leftOver) {
        return;
      }
    }
  }

  private void logNotices() {
    for (String notice = NativeBridge.takeNotice();
        notice != null;
        notice = NativeBridge.takeNotice()) {
      if (notice.contains("is back;")) {
        log.info(notice);
      } else {
        // The supervisor may have told of the same outage already.
        (notice.contains("unreachable") ? alarm : log).warn(notice);
      }
    }
  }
}
