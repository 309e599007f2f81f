package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.io.OutputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.StringJoiner;
import java.util.stream.Collectors;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.FsDatasetSpi.FsVolumeReferences;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.FsVolumeSpi;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.net.DNSToSwitchMapping;
import org.apache.hadoop.net.NetUtils;

/**
 * A real NameNode, and three racks of three real DataNodes with two volumes each. Their figures are
 * made up: the first node of each rack is loaded, and so is one volume of {@link #HALF_LOADED}. The
 * only SSD is on a loaded node.
 */
final class RackedCluster {
  static final int HALF_LOADED = 1;

  final NameNode nameNode;
  final List<DataNode> nodes = new ArrayList<>();
  volatile long ageMillis;
  volatile int status = 200;

  /** A node's name is 127.1.RACK.NODE. */
  public static final class Racks implements DNSToSwitchMapping {
    @Override
    public List<String> resolve(List<String> names) {
      return names.stream()
          .map(name -> name.startsWith("127.1.") ? "/rack" + name.charAt(6) : "/elsewhere")
          .collect(Collectors.toList());
    }

    @Override
    public void reloadCachedMappings() {}

    @Override
    public void reloadCachedMappings(List<String> names) {}
  }

  RackedCluster() throws Exception {
    DefaultMetricsSystem.setMiniClusterMode(true);
    NameNode.format(new HdfsConfiguration());
    nameNode = NameNode.createNameNode(new String[0], new HdfsConfiguration());
    for (int index = 0; index < 9; index++) {
      Configuration conf = new HdfsConfiguration();
      String dir = "${hadoop.tmp.dir}/dfs/data/" + index;
      String ssd = index == 0 ? ",[SSD]" + dir + "c" : "";
      conf.set("dfs.datanode.data.dir", dir + "a," + dir + "b" + ssd);
      conf.set("dfs.datanode.hostname", "127.1." + index / 3 + "." + (1 + index % 3));
      nodes.add(DataNode.createDataNode(new String[0], conf));
    }
    Eventually.holds(
        () -> nameNode.getNamesystem().getNumLiveDataNodes() == 9 && allHaveReported(),
        () -> nodes);
    for (String key : new String[] {"ibis.broker.address", "ibis.agent.http-address"}) {
      String address = new HdfsConfiguration().get(key);
      HttpServer server = HttpServer.create(NetUtils.createSocketAddr(address), 0);
      server.createContext("/v1/disks", this::answer);
      server.start();
    }
  }

  private boolean allHaveReported() {
    return nameNode.getNamesystem().getBlockManager().getDatanodeManager().getDatanodes().stream()
        .allMatch(node -> node.getRemaining() > 0);
  }

  static boolean isLoaded(DatanodeID node) {
    return node.getHostName().endsWith(".1");
  }

  private void answer(HttpExchange exchange) throws IOException {
    StringJoiner disks = new StringJoiner(",");
    for (int index = 0; index < nodes.size(); index++) {
      try (FsVolumeReferences volumes = nodes.get(index).getFSDataset().getFsVolumeReferences()) {
        for (FsVolumeSpi volume : volumes) {
          boolean isSecond = volume.getBaseURI().getPath().matches(".*b/?");
          boolean loaded = index % 3 == 0 || (index == HALF_LOADED && isSecond);
          disks.add(disk(volume.getStorageID(), loaded));
        }
      }
    }
    send(exchange, status, ageMillis, disks);
  }

  static void send(HttpExchange exchange, int status, long ageMillis, StringJoiner disks)
      throws IOException {
    String node = "'name':'n','address':'','mode':'enforce','placement':true,'age_ms':" + ageMillis;
    String json = "{'nodes':[{" + node + ",'disks':[" + disks + "]}]}";
    exchange.sendResponseHeaders(status, 0);
    try (OutputStream out = exchange.getResponseBody()) {
      out.write(json.replace('\'', '"').getBytes(UTF_8));
    }
  }

  /** So loaded that no burst of placements elsewhere outweighs it. */
  static String disk(String storageId, boolean loaded) {
    return (loaded ? "{'busy':1,'streams':9000" : "{'busy':0")
        + ",'volumes':[{'capacity_bytes':2,'available_bytes':1,'storage_id':'"
        + storageId
        + "'}]}";
  }
}
