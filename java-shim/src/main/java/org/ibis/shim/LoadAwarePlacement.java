package org.ibis.shim;

import java.util.Collection;
import java.util.EnumMap;
import java.util.EnumSet;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.AddBlockFlag;
import org.apache.hadoop.hdfs.protocol.BlockStoragePolicy;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockPlacementPolicyDefault;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeDescriptor;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeStorageInfo;
import org.apache.hadoop.net.Node;

/** For {@code dfs.block.replicator.classname}: Hadoop's default policy, leaning to idle nodes. */
public final class LoadAwarePlacement extends BlockPlacementPolicyDefault {
  @Override
  protected DatanodeDescriptor chooseDataNode(String scope, Collection<Node> excluded) {
    return NodeChoice.best(out -> super.chooseDataNode(scope, out), excluded, any -> true);
  }

  @Override
  protected DatanodeDescriptor chooseDataNode(
      String scope, Collection<Node> excluded, StorageType type) {
    return NodeChoice.best(out -> super.chooseDataNode(scope, out, type), excluded, type::equals);
  }

  @Override
  public DatanodeStorageInfo[] chooseTarget(
      String path,
      int count,
      Node writer,
      List<DatanodeStorageInfo> chosen,
      boolean withChosen,
      Set<Node> excluded,
      long blockSize,
      BlockStoragePolicy policy,
      EnumSet<AddBlockFlag> flags) {
    return WritersNode.leaveIfHarmless(
        out ->
            super.chooseTarget(
                path, count, writer, chosen, withChosen, out, blockSize, policy, flags),
        chosen,
        excluded,
        policy,
        count);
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
    if (fallback && WritersNode.shouldLeave(writer, types)) {
      try {
        // A copy, so that the writer's node can still be had below.
        Set<Node> passed = new HashSet<>(excluded);
        DatanodeStorageInfo near =
            chooseRandom(
                writer.getNetworkLocation(),
                passed,
                blockSize,
                maxPerRack,
                results,
                avoidStale,
                types);
        excluded.add(near.getDatanodeDescriptor());
        return near;
      } catch (NotEnoughReplicasException noneInItsRack) {
        // Then it stays.
      }
    }
    return WritersNode.noted(
        writer,
        super.chooseLocalStorage(
            writer, excluded, blockSize, maxPerRack, results, avoidStale, types, fallback));
  }
}
