package org.ibis.shim.mover;

import java.io.IOException;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.locks.LockSupport;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.server.balancer.NameNodeConnector;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations.BlockWithLocations;
import org.apache.hadoop.hdfs.server.protocol.BlocksWithLocations.StripedBlockWithLocations;
import org.apache.hadoop.hdfs.util.StripedBlockUtil;

/**
 * Finds some of one DataNode's blocks, and where else they are. The NameNode only lists a stretch
 * of a node's blocks from a random start, so on a large node a few may be missed.
 */
final class BlockSearch {
  private static final long LEAST_BLOCK_BYTES = 1 << 20;
  private static final long FIRST_STRETCH_BYTES = 16L << 30;

  /** The NameNode lists them under its lock, for some tens of milliseconds. */
  private static final long STRETCH_REPLICAS = 50_000;

  /** So that a search holds that lock for a fifth of the time at most. */
  private static final int RESTS_PER_LISTING = 4;

  /** Random stretches that add up to three times the node have 95% of its blocks. */
  private static final int COVERAGE = 3;

  private final Hdfs hdfs;
  private final DatanodeInfo node;
  private final Set<Long> wanted = new HashSet<>();
  private final Map<String, Long> wantedBytes = new HashMap<>();
  private final Set<Long> found = new HashSet<>();

  /** The request has the node, blocks' ids, and pairs of a volume and an amount of any others. */
  BlockSearch(Hdfs hdfs, String[] request) throws IOException {
    this.hdfs = hdfs;
    node = hdfs.node(request[1]);
    for (String id : request[2].split(",", -1)) {
      if (!id.isEmpty()) {
        wanted.add(Long.parseLong(id));
      }
    }
    for (int at = 3; at + 1 < request.length; at += 2) {
      wantedBytes.put(request[at], Long.parseLong(request[at + 1]));
    }
  }

  void run(Lines lines) throws IOException, ReflectiveOperationException {
    long stretch = FIRST_STRETCH_BYTES;
    long covered = 0;
    while (!(wanted.isEmpty() && wantedBytes.isEmpty())) {
      long bytes = 0;
      long replicas = 0;
      long began = System.nanoTime();
      BlockWithLocations[] blocks = list(stretch);
      LockSupport.parkNanos(RESTS_PER_LISTING * (System.nanoTime() - began));
      for (BlockWithLocations block : blocks) {
        bytes += report(block, lines);
        replicas += block.getStorageIDs().length;
      }
      covered += bytes;
      if (bytes < stretch || covered >= COVERAGE * node.getDfsUsed()) {
        return;
      }
      stretch = Math.max(LEAST_BLOCK_BYTES, bytes / replicas * STRETCH_REPLICAS);
    }
  }

  /** Returns what the NameNode counts it as. */
  private long report(BlockWithLocations located, Lines lines) {
    String[] volumes = located.getStorageIDs();
    int here = Arrays.asList(located.getDatanodeUuids()).indexOf(node.getDatanodeUuid());
    long group = located.getBlock().getBlockId();
    long id = group;
    long bytes = located.getBlock().getNumBytes();
    long counted = bytes;
    List<String> replicas = new ArrayList<>(Arrays.asList(volumes));
    List<String> siblings = new ArrayList<>();
    if (located instanceof StripedBlockWithLocations) {
      StripedBlockWithLocations striped = (StripedBlockWithLocations) located;
      byte[] indices = striped.getIndices();
      counted /= striped.getDataBlockNum();
      if (here < 0 || hasDuplicate(indices)) {
        return counted;
      }
      id += indices[here];
      bytes =
          StripedBlockUtil.getInternalBlockLength(
              bytes, striped.getCellSize(), striped.getDataBlockNum(), indices[here]);
      siblings = replicas;
      replicas = Arrays.asList(siblings.remove(here));
    }
    if (here >= 0 && !found.contains(id) && (wanted.remove(id) || take(volumes[here], bytes))) {
      found.add(id);
      long stamp = located.getBlock().getGenerationStamp();
      lines.say(
          "block", id, group, stamp, bytes, String.join(",", replicas), String.join(",", siblings));
    }
    return counted;
  }

  private boolean take(String volume, long bytes) {
    boolean isWanted = wantedBytes.containsKey(volume);
    wantedBytes.computeIfPresent(volume, (key, left) -> left > bytes ? left - bytes : null);
    return isWanted;
  }

  /** Then the NameNode is about to drop one, and there is no telling which. */
  private static boolean hasDuplicate(byte[] indices) {
    Set<Byte> seen = new HashSet<>();
    for (byte index : indices) {
      if (!seen.add(index)) {
        return true;
      }
    }
    return false;
  }

  /** Hadoop 3.4 added an age and a storage type to leave out by. Zero and null leave out none. */
  private BlockWithLocations[] list(long bytes) throws IOException, ReflectiveOperationException {
    Object[] arguments = {node, bytes, LEAST_BLOCK_BYTES, 0L, null};
    for (Method method : NameNodeConnector.class.getMethods()) {
      if (method.getName().equals("getBlocks") && method.getParameterCount() <= arguments.length) {
        try {
          Object[] its = Arrays.copyOf(arguments, method.getParameterCount());
          return ((BlocksWithLocations) method.invoke(hdfs.connector, its)).getBlocks();
        } catch (InvocationTargetException failure) {
          throw new IOException(Lines.reason(failure.getCause()), failure);
        }
      }
    }
    throw new NoSuchMethodException("NameNodeConnector.getBlocks");
  }
}
