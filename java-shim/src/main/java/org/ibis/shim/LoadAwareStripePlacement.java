package org.ibis.shim;

import java.util.Collection;
import java.util.EnumMap;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockPlacementPolicyRackFaultTolerant;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeDescriptor;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeStorageInfo;
import org.apache.hadoop.net.Node;

/**
 * For {@code dfs.block.placement.ec.classname}: Hadoop's policy for erasure coding, leaning to idle
 * nodes.
 */
public final class LoadAwareStripePlacement extends BlockPlacementPolicyRackFaultTolerant {
  @Override
  protected DatanodeDescriptor chooseDataNode(String scope, Collection<Node> excluded) {
    return NodeChoice.best(out -> super.chooseDataNode(scope, out), excluded, any -> true);
  }

  @Override
  protected DatanodeDescriptor chooseDataNode(
      String scope, Collection<Node> excluded, StorageType type) {
    return NodeChoice.best(out -> super.chooseDataNode(scope, out, type), excluded, type::equals);
  }

  /** A client's favoured nodes come here too, but with no fallback, and are never passed over. */
  @Override
  protected DatanodeStorageInfo chooseLocalStorage(
      Node writer,
      Set<Node> excluded,
      long blockSize,
      int maxPerRack,
      List<DatanodeStorageInfo> results,
      boolean avoidStale,
      EnumMap<StorageType, Integer> types,
      boolean fallback)
      throws NotEnoughReplicasException {
    int nodesLeft = clusterMap.getNumOfLeaves() - excluded.size();
    if (fallback && NodeChoice.shouldLeave(writer, types, nodesLeft)) {
      return chooseLocalRack(writer, excluded, blockSize, maxPerRack, results, avoidStale, types);
    }
    return NodeChoice.noted(
        writer,
        super.chooseLocalStorage(
            writer, excluded, blockSize, maxPerRack, results, avoidStale, types, fallback));
  }
}
