package org.ibis.shim;

import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.StringJoiner;
import java.util.function.Function;
import java.util.function.Predicate;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeDescriptor;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.net.Node;

/** The placement policies' draw of a node. It may run under the namesystem's lock. */
final class NodeChoice {
  private static final Placement PLACEMENT = Placement.NAME_NODE;

  /** A volume stops filling up to a block short of its end, and the block's size is not known. */
  private static final long FULL_WITHIN_ONE_PART_IN = 100;

  private NodeChoice() {}

  /**
   * The best of a few nodes that Hadoop's own {@code draw} gives, for a set of excluded ones. The
   * caller goes on to check it against its rules, and asks again if it fails them.
   */
  static DatanodeDescriptor best(
      Function<Collection<Node>, DatanodeDescriptor> draw,
      Collection<Node> excluded,
      Predicate<StorageType> wanted) {
    DatanodeDescriptor first = draw.apply(excluded);
    if (first == null || !PLACEMENT.hasFigures()) {
      return first;
    }
    try {
      // A copy, since the losers may yet be needed for the block's other replicas.
      Set<Node> drawn = excluded == null ? new HashSet<>() : new HashSet<>(excluded);
      List<DatanodeDescriptor> nodes = new ArrayList<>();
      StringJoiner candidates = new StringJoiner(";");
      int draws = NativePlacement.draws();
      for (DatanodeDescriptor node = first; node != null && drawn.add(node); ) {
        nodes.add(node);
        candidates.add(volumes(node, wanted));
        node = nodes.size() < draws ? draw.apply(drawn) : null;
      }
      return nodes.isEmpty() ? first : nodes.get(PLACEMENT.place(candidates.toString()));
    } catch (RuntimeException | LinkageError fault) {
      PLACEMENT.report(fault);
      return first;
    }
  }

  /**
   * Leaves out those that HDFS has filled, unless there is no other. Nobody writes to them, so they
   * would make a loaded node look idle, and an agent takes {@code dfs.datanode.du.reserved} for
   * room. Only the DataNode knows how much of that reserve is still free.
   */
  static String volumes(DatanodeDescriptor node, Predicate<StorageType> wanted) {
    StringJoiner open = new StringJoiner(",");
    StringJoiner full = new StringJoiner(",");
    for (StorageReport report : node.getStorageReports()) {
      DatanodeStorage storage = report.getStorage();
      if (wanted.test(storage.getStorageType())) {
        boolean isFull = report.getRemaining() < report.getCapacity() / FULL_WITHIN_ONE_PART_IN;
        (isFull ? full : open).add(storage.getStorageID());
      }
    }
    return (open.length() > 0 ? open : full).toString();
  }
}
