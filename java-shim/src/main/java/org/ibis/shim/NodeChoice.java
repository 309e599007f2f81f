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
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeStorageInfo;
import org.apache.hadoop.net.Node;

/** The placement policies' draw of a node. It may run under the namesystem's lock. */
final class NodeChoice {
  private static final Placement PLACEMENT = Placement.NAME_NODE;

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

  static String volumes(DatanodeDescriptor node, Predicate<StorageType> wanted) {
    StringJoiner ids = new StringJoiner(",");
    for (DatanodeStorageInfo storage : node.getStorageInfos()) {
      if (wanted.test(storage.getStorageType())) {
        ids.add(storage.getStorageID());
      }
    }
    return ids.toString();
  }
}
