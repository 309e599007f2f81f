package org.ibis.shim.mover;

import java.io.ByteArrayOutputStream;
import java.io.Closeable;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.BlockType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.server.balancer.NameNodeConnector;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockPlacementPolicies;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockPlacementPolicyRackFaultTolerant;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorageReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.net.NetworkTopology;
import org.apache.hadoop.security.SecurityUtil;
import org.apache.hadoop.security.UserGroupInformation;

/** One NameNode, reached as Hadoop's balancer reaches it. */
final class Hdfs implements Closeable {
  /** The balancer's own, so that the two never work against each other. */
  private static final Path LOCK = new Path("/system/balancer.id");

  private static final int LOCK_TRIES = 10;
  private static final long LOCK_PAUSE_MILLIS = 2000;
  private static final long MAX_JOURNAL_BYTES = 128 << 20;

  final NameNodeConnector connector;
  private final Configuration conf;
  private final boolean moves;
  private volatile Map<String, DatanodeInfo> nodes = Collections.emptyMap();
  private BlockPlacementPolicies policies;

  private Hdfs(NameNodeConnector connector, Configuration conf, boolean moves) {
    this.moves = moves;
    this.connector = connector;
    this.conf = conf;
  }

  /** Unless {@code moves} is set, it takes no lock and changes nothing. */
  static Hdfs connect(Configuration conf, String name, boolean moves)
      throws IOException, InterruptedException {
    URI uri = name == null ? FileSystem.getDefaultUri(conf) : URI.create(name);
    if (!"hdfs".equals(uri.getScheme())) {
      throw new IOException(uri + " (fs.defaultFS) is no HDFS; name one with --namenode");
    }
    UserGroupInformation.setConfiguration(conf);
    if (conf.getBoolean("dfs.balancer.keytab.enabled", false)) {
      SecurityUtil.login(conf, "dfs.balancer.keytab.file", "dfs.balancer.kerberos.principal");
    }
    NameNodeConnector.checkOtherInstanceRunning(moves);
    // An empty lock needs no DataNode, so none that dies can leave it with a missing block.
    NameNodeConnector.setWrite2IdFile(false);
    return new Hdfs(open(conf, uri), conf, moves);
  }

  private static NameNodeConnector open(Configuration conf, URI uri)
      throws IOException, InterruptedException {
    List<URI> uris = Collections.singletonList(uri);
    List<String> services = Collections.singletonList(uri.getAuthority());
    for (int tries = 1; ; tries++) {
      try {
        return NameNodeConnector.newNameNodeConnectors(uris, services, "balancer", LOCK, conf, 0)
            .get(0);
      } catch (RemoteException refused) {
        // The NameNode is taking the lock from a holder that has died.
        if (!refused.getClassName().endsWith("RecoveryInProgressException")
            || tries == LOCK_TRIES) {
          throw refused;
        }
        Thread.sleep(LOCK_PAUSE_MILLIS);
      } catch (IOException failure) {
        if (Lines.reason(failure).startsWith("Another balancer")) {
          throw new IOException(
              "another `ibis rebalance` or `hdfs balancer` holds "
                  + LOCK
                  + ". If it was killed, its lock lapses within a minute",
              failure);
        }
        throw failure;
      }
    }
  }

  void describe(Lines lines) throws IOException {
    if (moves && connector.isUpgrading()) {
      throw new IOException("HDFS is being upgraded, and frees no replica until that is over");
    }
    // One that has died since is kept, so that its moves can be looked up and end one by one.
    Map<String, DatanodeInfo> known = new HashMap<>(nodes);
    NetworkTopology topology = NetworkTopology.getInstance(conf);
    for (DatanodeStorageReport report : connector.getLiveDatanodeStorageReport()) {
      DatanodeInfo node = report.getDatanodeInfo();
      known.put(node.getDatanodeUuid(), node);
      topology.add(node);
      lines.say(
          "node",
          node.getDatanodeUuid(),
          node.getXferAddr(true),
          node.getNetworkLocation(),
          Objects.toString(node.getUpgradeDomain(), ""),
          node.isInService());
      for (StorageReport volume : report.getStorageReports()) {
        DatanodeStorage storage = volume.getStorage();
        if (!volume.isFailed()
            && storage.getState() == DatanodeStorage.State.NORMAL
            && storage.getStorageType().isMovable()) {
          lines.say(
              "volume",
              storage.getStorageID(),
              storage.getStorageType(),
              Math.max(0, volume.getCapacity()),
              Math.max(0, volume.getRemaining()));
        }
      }
    }
    nodes = known;
    synchronized (this) {
      policies = new BlockPlacementPolicies(conf, null, topology, null);
      Object policy = policies.getPolicy(BlockType.CONTIGUOUS);
      boolean keepsEveryRack = policy instanceof BlockPlacementPolicyRackFaultTolerant;
      int moversPerNode =
          Math.max(1, conf.getInt("dfs.datanode.balance.max.concurrent.moves", 100));
      lines.say("pool", connector.getBlockpoolID(), keepsEveryRack, moversPerNode);
    }
  }

  DatanodeInfo node(String uuid) throws IOException {
    DatanodeInfo node = nodes.get(uuid);
    if (node == null) {
      throw new IOException("the DataNode " + uuid + " is not live");
    }
    return node;
  }

  /** The word of the cluster's own placement policy, which may know more than racks. */
  synchronized boolean isMovable(long block, String[] holders, String from, String to)
      throws IOException {
    List<DatanodeInfo> all = new ArrayList<>();
    for (String holder : holders) {
      all.add(node(holder));
    }
    all.add(node(to));
    BlockType type = block < 0 ? BlockType.STRIPED : BlockType.CONTIGUOUS;
    return policies.getPolicy(type).isMovable(all, node(from), node(to));
  }

  void recall(String file, Lines lines) throws IOException {
    DistributedFileSystem fs = connector.getDistributedFileSystem();
    Path path = new Path(file);
    try {
      if (fs.getFileStatus(path).getLen() > MAX_JOURNAL_BYTES) {
        throw new IOException("it is over " + MAX_JOURNAL_BYTES + " bytes");
      }
    } catch (FileNotFoundException none) {
      return;
    }
    ByteArrayOutputStream text = new ByteArrayOutputStream();
    try (InputStream in = fs.open(path)) {
      IOUtils.copyBytes(in, text, 1 << 16);
    }
    lines.say("text", text.toString("UTF-8"));
  }

  /** Replaces the file whole. */
  void remember(String file, String text) throws IOException {
    DistributedFileSystem fs = connector.getDistributedFileSystem();
    Path draft = new Path(file + ".new");
    try (OutputStream out = fs.createFile(draft).overwrite(true).replicate().recursive().build()) {
      out.write(text.getBytes(StandardCharsets.UTF_8));
    }
    fs.rename(draft, new Path(file), Options.Rename.OVERWRITE);
  }

  @Override
  public void close() throws IOException {
    connector.close();
    // Or the JVM's end would delete the lock once more, when it may be another's.
    connector.getDistributedFileSystem().cancelDeleteOnExit(LOCK);
  }
}
