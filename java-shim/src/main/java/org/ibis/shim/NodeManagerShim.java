package org.ibis.shim;

import java.lang.instrument.ClassFileTransformer;
import java.lang.instrument.Instrumentation;
import java.security.ProtectionDomain;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * IBIS inside a NodeManager. It watches classes load, and changes none of them as it does so: that
 * is how it learns that the NodeManager is starting, and of each shuffle server and its loader.
 */
final class NodeManagerShim implements ClassFileTransformer {
  /** By the time that this loads, the NodeManager has set up its log. */
  private static final String STARTING =
      "org/apache/hadoop/yarn/server/nodemanager/containermanager/AuxServices";

  private static final String MAPREDUCE = "org/apache/hadoop/mapred/ShuffleHandler";
  private static final String SPARK = "org/apache/spark/network/TransportContext";

  private static final AtomicBoolean WATCHING = new AtomicBoolean();

  private final Map<String, Integer> servers = new ConcurrentHashMap<>();

  private NodeManagerShim() {}

  /** Costs the JVM's start next to nothing. */
  static void start(Instrumentation instrumentation) {
    if (WATCHING.compareAndSet(false, true)) {
      instrumentation.addTransformer(new NodeManagerShim());
    }
  }

  /** The groups that every NodeManager gets. */
  static List<HookGroup> groups() {
    return Arrays.asList(new ContainerHooks(), new LocalizationHooks(), new LogAggregationHooks());
  }

  @Override
  public byte[] transform(
      ClassLoader loader, String name, Class<?> type, ProtectionDomain domain, byte[] bytes) {
    if (STARTING.equals(name)) {
      Running.start();
    } else if (MAPREDUCE.equals(name)) {
      Running.SHIM.add(new MapReduceShuffleHooks(numbered("shuffle"), loader));
    } else if (SPARK.equals(name)) {
      Running.SHIM.add(new SparkShuffleHooks(numbered("spark-shuffle"), loader));
    }
    return null;
  }

  /** A NodeManager may run several versions of a server, each in its own class loader. */
  private String numbered(String group) {
    int number = servers.merge(group, 1, Integer::sum);
    return number == 1 ? group : group + "-" + number;
  }

  /** Starts the shim when it is first used. */
  private static final class Running {
    static final DaemonShim SHIM =
        new DaemonShim(
            "NodeManager", "yarn-site.xml", AgentDuty::isNodeManagers, NodeManagerShim::groups);

    static {
      SHIM.start();
    }

    static void start() {}
  }
}
