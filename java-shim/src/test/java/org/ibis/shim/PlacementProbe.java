package org.ibis.shim;

import java.io.IOException;
import java.io.OutputStream;
import java.lang.reflect.Proxy;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.FsDatasetSpi.FsVolumeReferences;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.FsVolumeSpi;

/** Writes and reads on a {@link RackedCluster}, and fails at the first rule that is broken. */
final class PlacementProbe {
  static final String DONE = "placement is as it should be";

  private static final String STRIPES = "XOR-2-1-1024k";

  private final RackedCluster cluster = new RackedCluster();
  private final DistributedFileSystem hdfs =
      (DistributedFileSystem) FileSystem.get(new HdfsConfiguration());
  private int files;

  private PlacementProbe() throws Exception {}

  public static void main(String[] arguments) {
    try {
      PlacementProbe probe = new PlacementProbe();
      probe.hdfs.enableErasureCodingPolicy(STRIPES);
      probe.hdfs.mkdirs(new Path("/striped"));
      probe.hdfs.setErasureCodingPolicy(new Path("/striped"), STRIPES);
      probe.checkAll();
      System.out.println(DONE);
    } catch (Throwable failure) {
      System.out.println(failure + " at " + Arrays.toString(failure.getStackTrace()));
    } finally {
      Runtime.getRuntime().halt(0);
    }
  }

  private void checkAll() throws Exception {
    awaitFigures(true);
    expect("replicas on loaded nodes", 0, onLoadedNodes("/plain", 1, 2));
    expect("stripes on loaded nodes", 0, onLoadedNodes("/striped", 2 << 20, 3));
    expect("blocks on the loaded volume", 0, blocksIn(RackedCluster.HALF_LOADED + "b"));
    expect("its neighbour has blocks", true, blocksIn(RackedCluster.HALF_LOADED + "a") > 0);
    checkWhatOutranksLoad();
    checkFullVolume();
    checkReads();

    Placement.NAME_NODE.keepLocal = true;
    expect("a loaded writer keeps its replica", true, onLoadedNodes("/local", 1, 2) > 0);
    Placement.NAME_NODE.keepLocal = false;

    cluster.ageMillis = 7000;
    awaitFigures(false);
    checkStock();
    cluster.ageMillis = 0;
    awaitFigures(true);
    cluster.status = 503;
    awaitFigures(false);
    checkStock();
  }

  static void awaitFigures(boolean fresh) throws Exception {
    for (Placement placement : Arrays.asList(Placement.NAME_NODE, Placement.DATA_NODE)) {
      Eventually.holds(() -> placement.hasFigures() == fresh, () -> placement.daemon);
    }
  }

  private void checkStock() throws Exception {
    long before = blocksIn(RackedCluster.HALF_LOADED + "b");
    expect("loaded nodes get replicas", true, onLoadedNodes("/plain", 1, 2) > 0);
    expect("loaded nodes get stripes", true, onLoadedNodes("/striped", 2 << 20, 3) > 0);
    long after = blocksIn(RackedCluster.HALF_LOADED + "b");
    expect("the loaded volume gets blocks", true, after > before);
  }

  /** Each file's block must have three locations, in that many racks. */
  private long onLoadedNodes(String dir, int bytes, long racks) throws Exception {
    long loaded = 0;
    for (int count = 0; count < (bytes > 1 ? 10 : 40); count++) {
      Path file = new Path(dir, "file" + files++);
      DatanodeInfo[] nodes = fill(hdfs.create(file, (short) 3), file, bytes).getLocations();
      expect("locations", 3, nodes.length);
      Stream<String> places = Arrays.stream(nodes).map(DatanodeInfo::getNetworkLocation);
      expect("racks", racks, places.distinct().count());
      loaded += Arrays.stream(nodes).filter(RackedCluster::isLoaded).count();
    }
    return loaded;
  }

  private LocatedBlock fill(OutputStream stream, Path file, int bytes) throws Exception {
    try (OutputStream out = stream) {
      out.write(new byte[bytes]);
    }
    // A file closes once the NameNode has heard of one replica.
    int locations = bytes > 1 ? 3 : hdfs.getFileStatus(file).getReplication();
    Eventually.holds(() -> locate(file).getLocations().length == locations, () -> file);
    return locate(file);
  }

  private LocatedBlock locate(Path file) throws IOException {
    return hdfs.getClient().getLocatedBlocks(file.toString(), 0).get(0);
  }

  private void checkWhatOutranksLoad() throws Exception {
    Path fast = new Path("/fast/file");
    hdfs.mkdirs(fast.getParent());
    hdfs.setStoragePolicy(fast.getParent(), "ONE_SSD");
    StorageType[] types = fill(hdfs.create(fast, (short) 3), fast, 1).getStorageTypes();
    expect("a replica is on the SSD", true, Arrays.asList(types).contains(StorageType.SSD));

    Path pinned = new Path("/pinned");
    InetSocketAddress[] favoured = {cluster.nodes.get(3).getXferAddress()};
    OutputStream out = hdfs.create(pinned, null, true, 4096, (short) 1, 1 << 20, null, favoured);
    expect("the favoured node", "127.1.1.1", fill(out, pinned, 1).getLocations()[0].getHostName());
  }

  /** The idle volume is real but for its free space, of which the figures know nothing yet. */
  private void checkFullVolume() throws IOException {
    List<FsVolumeSpi> volumes = new ArrayList<>();
    try (FsVolumeReferences real =
        cluster.nodes.get(RackedCluster.HALF_LOADED).getFSDataset().getFsVolumeReferences()) {
      real.forEach(volumes::add);
    }
    volumes.sort((one, other) -> other.getBaseURI().compareTo(one.getBaseURI()));
    FsVolumeSpi idle = volumes.get(1);
    LoadAwareVolumes<FsVolumeSpi> policy = new LoadAwareVolumes<>();
    expect("the roomy idle volume", idle, policy.chooseVolume(volumes, 1, null));
    volumes.set(
        1,
        (FsVolumeSpi)
            Proxy.newProxyInstance(
                getClass().getClassLoader(),
                new Class<?>[] {FsVolumeSpi.class},
                (proxy, method, arguments) ->
                    method.getName().equals("getAvailable")
                        ? (Object) 0L
                        : method.invoke(idle, arguments)));
    for (int turn = 0; turn < 2; turn++) {
      expect("the only one with room", volumes.get(0), policy.chooseVolume(volumes, 1, null));
    }
  }

  private void checkReads() throws Exception {
    Path everywhere = new Path("/everywhere");
    fill(hdfs.create(everywhere, (short) 9), everywhere, 1);
    List<LocatedBlock> block = new ArrayList<>(Arrays.asList(locate(everywhere)));
    for (int turn = 0; turn < 100; turn++) {
      boolean isNear = turn % 2 == 0;
      cluster
          .nameNode
          .getNamesystem()
          .getBlockManager()
          .getDatanodeManager()
          .sortLocatedBlocks(isNear ? "127.1.2.9" : "127.2.0.1", block);
      DatanodeInfo first = block.get(0).getLocations()[0];
      expect("a loaded replica is read first", false, RackedCluster.isLoaded(first));
      expect("near beats idle", true, !isNear || first.getNetworkLocation().equals("/rack2"));
    }
  }

  private static long blocksIn(String volume) throws IOException {
    String dir = new HdfsConfiguration().get("hadoop.tmp.dir") + "/dfs/data/" + volume;
    try (Stream<java.nio.file.Path> paths = Files.walk(Paths.get(dir))) {
      return paths.filter(path -> path.toString().endsWith(".meta")).count();
    }
  }

  static void expect(String what, Object expected, Object found) {
    if (!String.valueOf(expected).equals(String.valueOf(found))) {
      throw new AssertionError(what + ": expected " + expected + ", and found " + found);
    }
  }
}
