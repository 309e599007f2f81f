package org.ibis.shim;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.apache.commons.io.IOUtils;
import org.apache.spark.network.buffer.ManagedBuffer;
import org.apache.spark.network.shuffle.BlockFetchingListener;
import org.apache.spark.network.shuffle.ExternalBlockStoreClient;
import org.apache.spark.network.shuffle.protocol.ExecutorShuffleInfo;
import org.apache.spark.network.util.MapConfigProvider;
import org.apache.spark.network.util.TransportConf;

/** Spark's own client of its external shuffle service. */
final class SparkReducer implements Reducer {
  private static final String HOST = "127.0.0.1";
  private static final String EXECUTOR = "1";

  private final MapOutputs job;
  private final int port;
  private final ExternalBlockStoreClient client;

  SparkReducer(Route route, Rig rig, MapOutputs job) throws Exception {
    this.job = job;
    port = route.port(rig.site);
    TransportConf conf = new TransportConf("shuffle", new MapConfigProvider(route.sparkSettings()));
    client =
        new ExternalBlockStoreClient(conf, new SparkService(), conf.encryptionEnabled(), 120_000);
    client.init(job.application);
    String[] dirs = {job.directory.resolve("blockmgr").toString()};
    String manager = "org.apache.spark.shuffle.sort.SortShuffleManager";
    client.registerWithShuffleServer(
        HOST, port, EXECUTOR, new ExecutorShuffleInfo(dirs, 1, manager));
  }

  @Override
  public byte[] fetch(int partition) throws Exception {
    Map<String, CompletableFuture<byte[]>> blocks = new LinkedHashMap<>();
    for (int map = 0; map < job.files.size(); map++) {
      blocks.put("shuffle_0_" + map + "_" + partition, new CompletableFuture<>());
    }
    BlockFetchingListener listener =
        new BlockFetchingListener() {
          @Override
          public void onBlockFetchSuccess(String block, ManagedBuffer data) {
            try {
              blocks.get(block).complete(IOUtils.toByteArray(data.createInputStream()));
            } catch (IOException failure) {
              onBlockFetchFailure(block, failure);
            }
          }

          @Override
          public void onBlockFetchFailure(String block, Throwable failure) {
            blocks.get(block).completeExceptionally(failure);
          }
        };
    String[] names = blocks.keySet().toArray(new String[0]);
    client.fetchBlocks(HOST, port, EXECUTOR, names, listener, null);
    ByteArrayOutputStream all = new ByteArrayOutputStream();
    for (CompletableFuture<byte[]> block : blocks.values()) {
      all.write(block.get(120, TimeUnit.SECONDS));
    }
    return all.toByteArray();
  }

  @Override
  public void close() {
    client.close();
  }
}
