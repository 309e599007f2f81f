package org.ibis.shim;

import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.FileDescriptor;
import java.io.IOException;
import java.lang.reflect.Field;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.datanode.ReplicaInPipeline;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.ReplicaInputStreams;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.ReplicaOutputStreams;
import org.apache.hadoop.security.token.Token;

/**
 * What the code woven into the DataNode calls. Not for other callers.
 *
 * <p>A DataNode thread moves one block at a time, so all state belongs to the thread. Nothing is
 * thrown from here: the DataNode would take it for a bad disk or a corrupt replica.
 */
public final class Gates {
  private static final class Operation {
    String clientName;
    Token<?> token;
    Stream stream;
  }

  private static final ThreadLocal<Operation> CURRENT = ThreadLocal.withInitial(Operation::new);

  /** {@code DataNode.isBlockTokenEnabled}. Null, and no stream opens, until every hook is in. */
  private static volatile Field tokensEnabled;

  private Gates() {}

  static void arm(Field blockTokensEnabled) {
    tokensEnabled = blockTokensEnabled;
  }

  /** Notes whom this thread now works for. Nulls clear it: the next request may be another's. */
  public static void identify(String clientName, Token<?> token) {
    Operation operation = CURRENT.get();
    operation.clientName = clientName;
    operation.token = token;
  }

  /** Before a block's first packet is read. */
  public static void beginRead(DataNode node, ReplicaInputStreams files, long offset, long end) {
    try {
      Stream stream = end > offset ? open(node, files.getDataInFd(), false, offset, end) : null;
      if (stream != null) {
        // Hadoop starts its readahead before the first packet, so learn now whether it should.
        stream.pass(offset, offset + 1);
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  /** Before each packet is read. */
  public static void read(long offset, long packetEnd) {
    try {
      Stream stream = CURRENT.get().stream;
      if (stream != null && packetEnd > offset) {
        stream.pass(offset, packetEnd);
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  /** Whether Hadoop's readahead would get round the scheduler. */
  public static boolean skipReadahead() {
    Stream stream = CURRENT.get().stream;
    return stream != null && stream.paced();
  }

  /** Before a block's first packet is written. */
  public static void beginWrite(
      DataNode node, ReplicaOutputStreams files, ReplicaInPipeline replica) {
    try {
      open(node, files.getOutFd(), true, replica.getBytesOnDisk(), 0);
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  /** After each packet but the last is written, and its acknowledgement queued. */
  public static void wrote(long bytesOnDisk) {
    try {
      Stream stream = CURRENT.get().stream;
      if (stream != null) {
        stream.pass(bytesOnDisk, bytesOnDisk + 1);
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  /** When a read or write ends, well or badly, at {@code position}. */
  public static void end(long position) {
    try {
      Operation operation = CURRENT.get();
      Stream stream = operation.stream;
      operation.stream = null;
      if (stream != null) {
        stream.close(position);
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  private static Stream open(
      DataNode node, FileDescriptor fd, boolean write, long position, long end)
      throws IllegalAccessException, IOException {
    Field enabled = tokensEnabled;
    // Replicas on provided storage have no descriptor.
    if (enabled == null || fd == null) {
      return null;
    }
    Operation operation = CURRENT.get();
    // By now the DataNode has verified the token, but only if it verifies tokens at all.
    String user = enabled.getBoolean(node) ? userOf(operation.token) : null;
    Payer payer = new Payer(NativeBridge.hdfsTenant(operation.clientName, user), user, Kind.HDFS);
    operation.stream = write ? payer.write(fd, position) : payer.read(fd, position, end);
    return operation.stream;
  }

  private static String userOf(Token<?> token) throws IOException {
    if (token == null) {
      return null;
    }
    // Not Token.decodeIdentifier: that goes by the token's kind, which is not signed.
    BlockTokenIdentifier identifier = new BlockTokenIdentifier();
    identifier.readFields(new DataInputStream(new ByteArrayInputStream(token.getIdentifier())));
    return identifier.getUserId();
  }
}
