package org.ibis.shim;

import static org.ibis.shim.PlacementProbe.expect;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.StringJoiner;
import java.util.function.Function;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.BlockType;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ErasureCodingPolicy;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.SystemErasureCodingPolicies;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockManager;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeDescriptor;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeStorageInfo;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.FsVolumeSpi;
import org.apache.hadoop.hdfs.server.namenode.Namesystem;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.net.Node;

/**
 * The policies inside Hadoop's own BlockManager, with the real library but no daemon. There are
 * three racks of four nodes. The first of each is loaded, the second is full, and the only SSD is
 * on a loaded one. Another loaded one has an idle volume too, where only the reserve is free.
 */
final class PolicyProbe {
  static final String WITHOUT_LIBRARY = "without-library";

  private static final long BLOCK = 1 << 20;
  private static final long SPACE = 1L << 40;
  private static final int WITH_RESERVE = 8;

  private final Configuration conf = new HdfsConfiguration();
  private final BlockManager blocks =
      new BlockManager(
          fake(Namesystem.class, it -> it.getReturnType() == boolean.class ? (Object) false : null),
          false,
          conf);
  private final List<DatanodeDescriptor> nodes = new ArrayList<>();
  private final LoadAwareVolumes<FsVolumeSpi> volumes = new LoadAwareVolumes<>();
  private volatile long ageMillis;
  private volatile int status = 200;

  private PolicyProbe() throws Exception {
    for (int index = 0; index < 12; index++) {
      nodes.add(register(index));
    }
    for (String key : Arrays.asList("ibis.broker.address", "ibis.agent.http-address")) {
      HttpServer server = HttpServer.create(NetUtils.createSocketAddr(conf.get(key)), 0);
      server.createContext("/v1/disks", this::answer);
      server.start();
    }
    new PlacementPlugin().start(null);
    volumes.setConf(conf);
  }

  public static void main(String[] arguments) {
    try {
      PolicyProbe probe = new PolicyProbe();
      if (Arrays.asList(arguments).contains(WITHOUT_LIBRARY)) {
        // Both feeds give up, and say so.
        Eventually.holds(
            () ->
                Thread.getAllStackTraces().keySet().stream()
                    .noneMatch(it -> it.getName().equals("ibis-loads")),
            () -> "a feed runs");
        probe.checkStock();
      } else {
        probe.checkAll();
      }
      System.out.println(PlacementProbe.DONE);
    } catch (Throwable failure) {
      System.out.println(failure + " at " + Arrays.toString(failure.getStackTrace()));
    } finally {
      Runtime.getRuntime().halt(0);
    }
  }

  private void checkAll() throws Exception {
    PlacementProbe.awaitFigures(true);
    expect("replicas on loaded nodes", 0, onLoadedNodes(BlockType.CONTIGUOUS, 2));
    expect("stripes on loaded nodes", 0, onLoadedNodes(BlockType.STRIPED, 3));
    expect("loaded replicas read first", 0, loadedReads());
    expect("blocks on the loaded volume", 0, onLoadedVolume(SPACE));
    expect("the same, if the other is full", 10, onLoadedVolume(0));

    DatanodeDescriptor idle = nodes.get(2);
    DatanodeDescriptor loaded = nodes.get(4);
    expect("an idle writer's first", idle, first(choose(idle, "HOT", null)));
    expect(
        "a loaded writer's rack",
        "/rack1",
        first(choose(loaded, "HOT", null)).getNetworkLocation());
    DatanodeDescriptor reserved = nodes.get(WITH_RESERVE);
    expect(
        "a loaded writer's first, though a full volume is idle",
        false,
        first(choose(reserved, "HOT", null)).equals(reserved));
    expect(
        "the favoured node",
        loaded,
        first(choose(null, "HOT", Arrays.asList(loaded.getXferAddr()))));
    DatanodeStorageInfo[] fast = choose(idle, "ONE_SSD", null);
    expect(
        "SSDs",
        1,
        Arrays.stream(fast).filter(it -> it.getStorageType() == StorageType.SSD).count());
    checkBusyWriter();
    Placement.NAME_NODE.keepLocal = true;
    expect("a loaded writer's first, if it is kept", loaded, first(choose(loaded, "HOT", null)));

    ageMillis = 7000;
    PlacementProbe.awaitFigures(false);
    checkStock();
    ageMillis = 0;
    PlacementProbe.awaitFigures(true);
    status = 503;
    PlacementProbe.awaitFigures(false);
    checkStock();
  }

  /** Hadoop would pass this node over for its connections, were it not the writer's. */
  private void checkBusyWriter() throws Exception {
    DatanodeDescriptor writer = nodes.get(0);
    setConnections(writer, 100);
    List<DatanodeStorageInfo> fast = Arrays.asList(choose(writer, "ONE_SSD", null));
    expect("its SSD", true, fast.contains(writer.getStorageInfo("DS-fast")));
    expect("replicas, if only it has room", 1, replicasAmong(BlockType.CONTIGUOUS, 0));
    expect("replicas, if the block needs it", 3, replicasAmong(BlockType.CONTIGUOUS, 0, 2, 6));
    expect("a stripe's blocks", 3, replicasAmong(BlockType.STRIPED, 0, 6, 10));
    setConnections(writer, 0);
  }

  /** The first of the nodes is the writer's. */
  private int replicasAmong(BlockType type, int... open) throws IOException {
    Set<Node> excluded = new HashSet<>(nodes);
    Arrays.stream(open).forEach(index -> excluded.remove(nodes.get(index)));
    byte hot = blocks.getStoragePolicy("HOT").getId();
    return blocks.chooseTarget4NewBlock(
            "/f", 3, nodes.get(open[0]), excluded, BLOCK, null, hot, type, ecOf(type), null)
        .length;
  }

  private void setConnections(DatanodeDescriptor node, int count)
      throws ReflectiveOperationException {
    Object statistics = blocks.getDatanodeManager().getDatanodeStatistics();
    call(statistics, "updateHeartbeat", node, node.getStorageReports(), 0L, 0L, count, 0, null);
  }

  private void checkStock() throws IOException {
    // Each of the 200 blocks has one such replica, on average.
    expect("loaded nodes get replicas", true, onLoadedNodes(BlockType.CONTIGUOUS, 2) > 100);
    expect("loaded nodes get stripes", true, onLoadedNodes(BlockType.STRIPED, 3) > 100);
    expect("loaded replicas are read", true, loadedReads() > 0);
    expect("round robin", 5, onLoadedVolume(SPACE));
  }

  private static DatanodeDescriptor first(DatanodeStorageInfo[] targets) {
    return targets[0].getDatanodeDescriptor();
  }

  private DatanodeStorageInfo[] choose(
      DatanodeDescriptor writer, String policy, List<String> favoured) throws IOException {
    return choose(writer, policy, favoured, BlockType.CONTIGUOUS);
  }

  private DatanodeStorageInfo[] choose(
      DatanodeDescriptor writer, String policy, List<String> favoured, BlockType type)
      throws IOException {
    byte id = blocks.getStoragePolicy(policy).getId();
    return blocks.chooseTarget4NewBlock(
        "/f", 3, writer, null, BLOCK, favoured, id, type, ecOf(type), null);
  }

  private static ErasureCodingPolicy ecOf(BlockType type) {
    return type == BlockType.STRIPED
        ? SystemErasureCodingPolicies.getByName("XOR-2-1-1024k")
        : null;
  }

  private long onLoadedNodes(BlockType type, long racks) throws IOException {
    long loaded = 0;
    for (int count = 0; count < 200; count++) {
      DatanodeDescriptor[] chosen =
          Arrays.stream(choose(count % 5 == 0 ? null : nodes.get(count % 12), "HOT", null, type))
              .map(DatanodeStorageInfo::getDatanodeDescriptor)
              .distinct()
              .toArray(DatanodeDescriptor[]::new);
      expect("nodes", 3, chosen.length);
      expect(
          "racks",
          racks,
          Arrays.stream(chosen).map(it -> it.getNetworkLocation()).distinct().count());
      expect("a full node", false, Arrays.stream(chosen).anyMatch(it -> it.getRemaining() == 0));
      loaded += Arrays.stream(chosen).filter(RackedCluster::isLoaded).count();
    }
    return loaded;
  }

  /** The reader is in the rack of two of the three replicas, and one of those is loaded. */
  private long loadedReads() {
    DatanodeInfo[] holders = {nodes.get(2), nodes.get(4), nodes.get(6)};
    StorageType[] types = {StorageType.DISK, StorageType.DISK, StorageType.DISK};
    LocatedBlock block =
        new LocatedBlock(
            new ExtendedBlock("pool", 1), holders, new String[] {"DS-2", "DS-4", "DS-6"}, types);
    long loaded = 0;
    for (int turn = 0; turn < 100; turn++) {
      blocks.getDatanodeManager().sortLocatedBlocks("127.1.1.9", Collections.singletonList(block));
      DatanodeInfo first = block.getLocations()[0];
      expect("the first replica's rack", "/rack1", first.getNetworkLocation());
      expect("its storage", "DS-" + first.getDatanodeUuid(), block.getStorageIDs()[0]);
      loaded += RackedCluster.isLoaded(first) ? 1 : 0;
    }
    return loaded;
  }

  private long onLoadedVolume(long idleSpace) throws IOException {
    List<FsVolumeSpi> both = Arrays.asList(volume("DS-0", SPACE), volume("DS-2", idleSpace));
    long loaded = 0;
    for (int turn = 0; turn < 10; turn++) {
      loaded += volumes.chooseVolume(both, BLOCK, null).getStorageID().equals("DS-0") ? 1 : 0;
    }
    return loaded;
  }

  private static FsVolumeSpi volume(String id, long space) {
    return fake(
        FsVolumeSpi.class,
        it ->
            it.getName().equals("getStorageID")
                ? id
                : it.getName().equals("getAvailable") ? (Object) space : null);
  }

  private static <T> T fake(Class<T> type, Function<Method, Object> answers) {
    return type.cast(
        Proxy.newProxyInstance(
            type.getClassLoader(),
            new Class<?>[] {type},
            (self, it, given) ->
                it.getName().equals("equals") ? (Object) (self == given[0]) : answers.apply(it)));
  }

  private DatanodeDescriptor register(int index) throws ReflectiveOperationException {
    String host = "127.1." + index / 4 + "." + (1 + index % 4);
    DatanodeDescriptor node =
        new DatanodeDescriptor(
            new DatanodeID(host, host, "" + index, 1, 2, 3, 4), "/rack" + index / 4);
    List<StorageReport> reports = new ArrayList<>();
    for (StorageType type : Arrays.asList(StorageType.DISK, StorageType.SSD)) {
      if (type == StorageType.DISK || index == 0) {
        String id = type == StorageType.DISK ? "DS-" + index : "DS-fast";
        DatanodeStorage storage = new DatanodeStorage(id, DatanodeStorage.State.NORMAL, type);
        call(node, "updateStorage", storage);
        reports.add(new StorageReport(storage, false, SPACE, 0, index % 4 == 1 ? 0 : SPACE, 0, 0));
      }
    }
    if (index == WITH_RESERVE) {
      DatanodeStorage storage = new DatanodeStorage("DS-full");
      call(node, "updateStorage", storage);
      reports.add(new StorageReport(storage, false, SPACE, SPACE, BLOCK / 2, SPACE, 0));
    }
    call(node, "updateHeartbeat", reports.toArray(new StorageReport[0]), 0L, 0L, 0, 0, null);
    call(blocks.getDatanodeManager(), "addDatanode", node);
    return node;
  }

  /** Only a DataNode's own calls lead to these methods. */
  private static void call(Object target, String name, Object... arguments)
      throws ReflectiveOperationException {
    for (Method method : target.getClass().getDeclaredMethods()) {
      if (method.getName().equals(name) && method.getParameterCount() == arguments.length) {
        method.setAccessible(true);
        method.invoke(target, arguments);
        return;
      }
    }
    throw new NoSuchMethodException(name);
  }

  private void answer(HttpExchange exchange) throws IOException {
    StringJoiner disks = new StringJoiner(",").add(RackedCluster.disk("DS-fast", true));
    disks.add(RackedCluster.disk("DS-full", false));
    for (int index = 0; index < nodes.size(); index++) {
      disks.add(RackedCluster.disk("DS-" + index, index % 4 == 0));
    }
    RackedCluster.send(exchange, status, ageMillis, disks);
  }
}
