package org.ibis.shim;

import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.BlockStoragePolicy;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeDescriptor;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeStorageInfo;
import org.apache.hadoop.net.Node;

/**
 * Whether a block's first replica leaves a loaded writer. It may run under the namesystem's lock.
 */
final class WritersNode {
  private static final Placement PLACEMENT = Placement.NAME_NODE;

  /** Set during a choice that may leave the writer's node, and true once it has tried to. */
  private static final ThreadLocal<Boolean> HAS_LEFT = new ThreadLocal<>();

  private WritersNode() {}

  /**
   * Hadoop exempts only the writer's node from its bound on connections. So a block that comes
   * short of a replica, or of a storage type, after leaving that node is placed again without
   * leaving.
   */
  static DatanodeStorageInfo[] leaveIfHarmless(
      Function<Set<Node>, DatanodeStorageInfo[]> choose,
      List<DatanodeStorageInfo> chosen,
      Set<Node> excluded,
      BlockStoragePolicy policy,
      int count) {
    if (!chosen.isEmpty() || !PLACEMENT.hasFigures() || PLACEMENT.keepLocal) {
      return choose.apply(excluded);
    }
    HAS_LEFT.set(false);
    try {
      DatanodeStorageInfo[] targets =
          choose.apply(excluded == null ? null : new HashSet<>(excluded));
      if (!HAS_LEFT.get()) {
        return targets;
      }
      List<StorageType> lacking = new ArrayList<>(policy.chooseStorageTypes((short) count));
      for (DatanodeStorageInfo target : targets) {
        lacking.remove(target.getStorageType());
      }
      if (lacking.isEmpty()) {
        return targets;
      }
    } finally {
      HAS_LEFT.remove();
    }
    return choose.apply(excluded);
  }

  /** Whether the writer's node is to compete with its rack. */
  static boolean shouldLeave(Node writer, Map<StorageType, Integer> needed) {
    if (HAS_LEFT.get() == null || !(writer instanceof DatanodeDescriptor)) {
      return false;
    }
    try {
      String volumes = NodeChoice.volumes((DatanodeDescriptor) writer, needed::containsKey);
      if (NativePlacement.shouldLeave(volumes)) {
        HAS_LEFT.set(true);
        PLACEMENT.writersNodesLeft.increment();
        return true;
      }
    } catch (RuntimeException | LinkageError fault) {
      PLACEMENT.report(fault);
    }
    return false;
  }

  /** Counts a replica as load if it went to the writer's node, which is never drawn. */
  static DatanodeStorageInfo noted(Node writer, DatanodeStorageInfo chosen) {
    try {
      if (PLACEMENT.hasFigures()
          && chosen != null
          && chosen.getDatanodeDescriptor().equals(writer)) {
        PLACEMENT.place(
            NodeChoice.volumes(chosen.getDatanodeDescriptor(), chosen.getStorageType()::equals));
      }
    } catch (RuntimeException | LinkageError fault) {
      PLACEMENT.report(fault);
    }
    return chosen;
  }
}
