package org.ibis.shim;

import java.util.Collections;
import java.util.List;
import java.util.function.BiFunction;
import java.util.function.Supplier;
import org.apache.hadoop.util.VersionInfo;

/**
 * For {@code ibis doctor}: weaves each group of hooks into this JVM's Hadoop as a daemon would, and
 * starts nothing. It needs the jar as its {@code -javaagent}. cli/src/doctor/trial.rs reads its
 * lines, whose fields are separated by tabs.
 */
public final class Trial {
  private static final String PREFIX = "ibis-trial-1";
  private static final String HADOOP = "org.apache.hadoop.";
  private static final String DATA_NODE = HADOOP + "hdfs.server.datanode.DataNode";
  private static final String NAME_NODE = HADOOP + "hdfs.server.namenode.NameNode";
  private static final String NODE_MANAGER = HADOOP + "yarn.server.nodemanager.NodeManager";
  private static final String RESOURCE_MANAGER =
      HADOOP + "yarn.server.resourcemanager.ResourceManager";

  private interface Step {
    void run() throws Unavailable;
  }

  private Trial() {}

  /** The arguments are the roles to try. */
  public static void main(String[] roles) {
    say("java", System.getProperty("java.version"));
    try {
      say("hadoop", VersionInfo.getVersion());
    } catch (UnsupportedClassVersionError tooNew) {
      say("java-too-old", tooNew.toString());
      return;
    } catch (LinkageError missing) {
      say("no-hadoop", missing.toString());
      return;
    }
    say("library", problemOf(Installation::loadLibrary));
    for (String role : roles) {
      tryRole(role);
    }
    say("end");
  }

  private static void tryRole(String role) {
    switch (role) {
      case "datanode":
        tryAll(role, DATA_NODE, DataNodePlugin::groups);
        break;
      case "nodemanager":
        if (tryAll(role, NODE_MANAGER, NodeManagerShim::groups)) {
          tryServer(MapReduceShuffleHooks.SERVER, "shuffle", MapReduceShuffleHooks::new);
          tryServer(SparkShuffleHooks.SERVER, "spark-shuffle", SparkShuffleHooks::new);
        }
        break;
      case "namenode":
        tryAll(role, NAME_NODE, () -> Collections.singletonList(new ReadOrderHooks()));
        break;
      case "resourcemanager":
        tryAll(role, RESOURCE_MANAGER, () -> Collections.singletonList(new ResourceManagerCheck()));
        break;
      default:
        if (has(ClientWeaver.CONF)) {
          say("group", role, "clients", problemOf(() -> new ClientHookCheck().planOwn()));
        } else {
          say("absent", role, "");
        }
    }
  }

  /** Returns whether the daemon is there. */
  private static boolean tryAll(String role, String daemon, Supplier<List<HookGroup>> groups) {
    if (!has(daemon)) {
      say("absent", role, "");
      return false;
    }
    String problem =
        problemOf(
            () -> groups.get().forEach(it -> say("group", role, it.name, problemOf(it::weave))));
    if (!problem.isEmpty()) {
      say("group", role, "all", problem);
    }
    return true;
  }

  private static void tryServer(
      String server, String name, BiFunction<String, ClassLoader, HookGroup> group) {
    if (has(server)) {
      ClassLoader loader = Trial.class.getClassLoader();
      say("group", "nodemanager", name, problemOf(() -> group.apply(name, loader).weave()));
    } else {
      say("absent", "nodemanager", name);
    }
  }

  private static boolean has(String className) {
    return Trial.class.getResource("/" + className.replace('.', '/') + ".class") != null;
  }

  /** Empty if the step succeeds. */
  private static String problemOf(Step step) {
    try {
      step.run();
      return "";
    } catch (Unavailable | RuntimeException | LinkageError failure) {
      return Unavailable.reason(failure);
    }
  }

  private static void say(String... fields) {
    StringBuilder line = new StringBuilder(PREFIX);
    for (String field : fields) {
      line.append('\t').append(Text.oneLine(field));
    }
    System.out.println(line);
  }
}
