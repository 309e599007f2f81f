package org.ibis.shim;

import java.util.Arrays;
import java.util.List;
import org.apache.hadoop.util.ServicePlugin;

/** For {@code dfs.datanode.plugins}: hooks the DataNode's I/O, and keeps the agent running. */
public final class DataNodePlugin implements ServicePlugin {
  private final DaemonShim shim =
      new DaemonShim("DataNode", "hdfs-site.xml", /* runsAgent= */ true, DataNodePlugin::groups);

  static List<HookGroup> groups() {
    return Arrays.asList(new BlockHooks());
  }

  @Override
  public void start(Object dataNode) {
    shim.start();
  }

  @Override
  public void stop() {
    shim.stop();
  }

  @Override
  public void close() {
    stop();
  }

  @Override
  public String toString() {
    return "IBIS";
  }
}
