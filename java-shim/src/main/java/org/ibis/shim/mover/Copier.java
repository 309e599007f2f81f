package org.ibis.shim.mover;

import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.net.Socket;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.apache.hadoop.hdfs.protocol.datatransfer.Sender;
import org.apache.hadoop.hdfs.protocol.datatransfer.TrustedChannelResolver;
import org.apache.hadoop.hdfs.protocol.datatransfer.sasl.DataTransferSaslUtil;
import org.apache.hadoop.hdfs.protocol.datatransfer.sasl.SaslDataTransferClient;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.BlockOpResponseProto;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.Status;
import org.apache.hadoop.hdfs.protocolPB.PBHelperClient;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier;
import org.apache.hadoop.hdfs.server.balancer.KeyManager;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.token.Token;

/**
 * Has a DataNode fetch a replica, by the balancer's {@code REPLACE_BLOCK}. Nothing here deletes:
 * the NameNode drops the old replica once it has heard of the new one, if it then has too many.
 */
final class Copier {
  private static final int CONNECT_MILLIS = 20_000;

  /** A DataNode that is receiving says so about twice a minute. */
  private static final int SILENCE_MILLIS = 300_000;

  private static final long LONGEST_NANOS = TimeUnit.HOURS.toNanos(1);

  /** A source that no longer has the block, as after a delete, hangs up without an answer. */
  private static final String SOURCE_LACKS_IT = "while trying to read response";

  private final Hdfs hdfs;
  private final SaslDataTransferClient sasl;
  private final boolean byHostName;
  private final boolean pins;

  Copier(Hdfs hdfs, Configuration conf) {
    this.hdfs = hdfs;
    byHostName = conf.getBoolean("dfs.client.use.datanode.hostname", false);
    pins = conf.getBoolean("dfs.datanode.block-pinning.enabled", false);
    sasl =
        new SaslDataTransferClient(
            conf,
            DataTransferSaslUtil.getSaslPropertiesResolver(conf),
            TrustedChannelResolver.getInstance(conf),
            hdfs.connector.getFallbackToSimpleAuth());
  }

  private static final class Order {
    final ExtendedBlock block;
    final StorageType type;
    final String from;
    final String via;
    final String to;
    final String[] holders;

    Order(String pool, String[] request) {
      long id = Long.parseLong(request[2]);
      block = new ExtendedBlock(pool, id, Long.parseLong(request[4]), Long.parseLong(request[3]));
      type = StorageType.valueOf(request[5]);
      from = request[6];
      via = request[7];
      to = request[8];
      holders = request[9].split(",", -1);
    }
  }

  /** Always says how it ended. */
  void move(String[] request, Lines lines) {
    String tag = request[1];
    try {
      Order order = new Order(hdfs.connector.getBlockpoolID(), request);
      if (!hdfs.isMovable(order.block.getBlockId(), order.holders, order.from, order.to)) {
        lines.say("ended", tag, "skipped", "the cluster's placement policy forbids it");
        return;
      }
      BlockOpResponseProto answer = replace(order);
      lines.say("ended", tag, ending(answer), answer.getMessage());
    } catch (Throwable failure) {
      lines.say("ended", tag, "target-failed", Lines.reason(failure));
    }
  }

  private static String ending(BlockOpResponseProto answer) {
    String text = answer.getMessage();
    if (answer.getStatus() == Status.SUCCESS) {
      return "copied";
    } else if (answer.getStatus() == Status.ERROR_BLOCK_PINNED
        || text.contains("ReplicaAlreadyExistsException")
        || text.contains("threads quota")
        || text.contains(SOURCE_LACKS_IT)) {
      return "skipped";
    }
    // The target's message is the only sign of whose fault it was.
    boolean isTargets = !text.startsWith("opReplaceBlock") || text.contains("DiskOutOfSpace");
    return isTargets ? "target-failed" : "source-failed";
  }

  private BlockOpResponseProto replace(Order order) throws IOException {
    DatanodeInfo target = hdfs.node(order.to);
    // Only the node that is copied from says whether its replica is pinned.
    DatanodeInfo source = hdfs.node(pins ? order.from : order.via);
    KeyManager keys = hdfs.connector.getKeyManager();
    Token<BlockTokenIdentifier> token =
        keys.getAccessToken(order.block, new StorageType[] {order.type}, new String[0]);
    try (Socket socket = new Socket()) {
      socket.connect(NetUtils.createSocketAddr(target.getXferAddr(byHostName)), CONNECT_MILLIS);
      socket.setSoTimeout(SILENCE_MILLIS);
      IOStreamPair streams =
          sasl.socketSend(
              socket, socket.getOutputStream(), socket.getInputStream(), keys, token, target);
      new Sender(new DataOutputStream(new BufferedOutputStream(streams.out)))
          .replaceBlock(order.block, order.type, token, order.from, source, null);
      InputStream in = new BufferedInputStream(streams.in);
      long started = System.nanoTime();
      while (System.nanoTime() - started < LONGEST_NANOS) {
        BlockOpResponseProto answer =
            BlockOpResponseProto.parseFrom(PBHelperClient.vintPrefixed(in));
        if (answer.getStatus() != Status.IN_PROGRESS) {
          return answer;
        }
      }
      throw new IOException("the copy has taken an hour");
    }
  }
}
