package org.ibis.shim;

import java.io.File;
import java.util.Arrays;
import java.util.Collections;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import net.bytebuddy.asm.Advice;
import org.apache.hadoop.conf.Configuration;

/**
 * Has each container preload IBIS's library, by adding to its environment as the NodeManager
 * launches it. Unlike {@code yarn.nodemanager.admin-env}, this follows the node's settings, and
 * adds nothing where the library is missing or would not load.
 */
public final class ContainerHooks extends HookGroup {
  private static final String PRELOAD = "LD_PRELOAD";
  private static final long REFRESH_MILLIS = TimeUnit.SECONDS.toMillis(30);

  private static volatile Map<String, String> variables = Collections.emptyMap();

  /** What was last logged. */
  private String trouble;

  ContainerHooks() {
    super("containers");
  }

  @Override
  void plan() throws Unavailable {
    Class<?> launch =
        Members.type(
            "org.apache.hadoop.yarn.server.nodemanager.containermanager.launcher.ContainerLaunch");
    Members.field(launch, "Configuration conf");
    hook(launch, "void sanitizeEnv(Map, Path, List, List, List, Map, Path, Set)", Launch.class);
  }

  @Override
  void arm() {
    refresh();
    Threads.start(
        "ibis-containers",
        () -> {
          while (true) {
            Thread.sleep(REFRESH_MILLIS);
            refresh();
          }
        });
  }

  private void refresh() {
    String now = null;
    try {
      Settings printed = Settings.read(new Program("yarn-site.xml"), "container-env");
      if (!printed.values().equals(variables)) {
        printed.logWarnings(Log.daemon());
      }
      variables = printed.values();
    } catch (InterruptedException stopped) {
      Thread.currentThread().interrupt();
    } catch (Exception failure) {
      variables = Collections.emptyMap();
      now = Unavailable.reason(failure);
    }
    if (now != null && !now.equals(trouble)) {
      Log.daemon().warn("New containers run without IBIS until this is mended: " + now);
    }
    trouble = now;
  }

  /** Called by the NodeManager once it has made a container's environment. */
  public static void extend(Map<String, String> environment, Configuration conf) {
    extend(environment, conf, variables);
  }

  static void extend(
      Map<String, String> environment, Configuration conf, Map<String, String> ours) {
    String library = ours.get(PRELOAD);
    String runtime =
        environment.getOrDefault(
            "YARN_CONTAINER_RUNTIME_TYPE", conf.get("yarn.nodemanager.runtime.linux.type", ""));
    // An image has files and a libc of its own.
    boolean hasImage = runtime.equalsIgnoreCase("docker") || runtime.equalsIgnoreCase("runc");
    if (library == null || hasImage || !new File(library).isFile()) {
      return;
    }
    String theirs = environment.get(PRELOAD);
    if (theirs == null
        && conf.getTrimmedStringCollection("yarn.nodemanager.env-whitelist").contains(PRELOAD)) {
      theirs = System.getenv(PRELOAD);
    }
    environment.keySet().removeIf(name -> name.startsWith("IBIS_RUN_"));
    environment.putAll(ours);
    if (theirs != null && !theirs.isEmpty()) {
      boolean listed = Arrays.asList(theirs.split(":", -1)).contains(library);
      environment.put(PRELOAD, listed ? theirs : theirs + ":" + library);
    }
  }

  static final class Launch {
    private Launch() {}

    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(
        @Advice.Argument(0) Map<String, String> environment,
        @Advice.FieldValue("conf") Configuration conf) {
      ContainerHooks.extend(environment, conf);
    }
  }
}
