package org.ibis.shim;

import net.bytebuddy.asm.Advice;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.datanode.ReplicaInPipeline;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.ReplicaInputStreams;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.ReplicaOutputStreams;
import org.apache.hadoop.io.ReadaheadPool;
import org.apache.hadoop.security.token.Token;

/**
 * The code that is copied into Hadoop's methods. It only hands values to {@link Gates}. {@link
 * BlockHooks} must list every member of Hadoop's that either of them touches.
 */
final class Advices {
  private Advices() {}

  static final class ReadBlock {
    private ReadBlock() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.Argument(1) Token<?> token, @Advice.Argument(2) String client) {
      Gates.identify(client, token);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.identify(null, null);
    }
  }

  static final class WriteBlock {
    private WriteBlock() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.Argument(2) Token<?> token, @Advice.Argument(3) String client) {
      Gates.identify(client, token);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.identify(null, null);
    }
  }

  /** A copy that repairs a pipeline has a writer waiting for it, and carries that writer's name. */
  static final class Transfer {
    private Transfer() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.FieldValue("clientname") String client) {
      Gates.identify(client, null);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.identify(null, null);
    }
  }

  static final class SendBlock {
    private SendBlock() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.FieldValue("datanode") DataNode node,
        @Advice.FieldValue("ris") ReplicaInputStreams files,
        @Advice.FieldValue("offset") long offset,
        @Advice.FieldValue("endOffset") long end) {
      Gates.beginRead(node, files, offset, end);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit(@Advice.FieldValue("offset") long offset) {
      Gates.end(offset);
    }
  }

  static final class SendPacket {
    private SendPacket() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.Argument(1) int maxChunks,
        @Advice.FieldValue("chunkSize") int chunkSize,
        @Advice.FieldValue("offset") long offset,
        @Advice.FieldValue("endOffset") long end) {
      Gates.read(offset, Math.min(end, offset + (long) chunkSize * maxChunks));
    }
  }

  static final class ReceiveBlock {
    private ReceiveBlock() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.FieldValue("datanode") DataNode node,
        @Advice.FieldValue("streams") ReplicaOutputStreams files,
        @Advice.FieldValue("replicaInfo") ReplicaInPipeline replica) {
      Gates.beginWrite(node, files, replica);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit(@Advice.FieldValue("replicaInfo") ReplicaInPipeline replica) {
      Gates.end(replica.getBytesOnDisk());
    }
  }

  static final class ReceivePacket {
    private ReceivePacket() {}

    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(
        @Advice.Return int length, @Advice.FieldValue("replicaInfo") ReplicaInPipeline replica) {
      // After the last packet, a wait would hold nothing back.
      if (length >= 0) {
        Gates.wrote(replica.getBytesOnDisk());
      }
    }
  }

  static final class Readahead {
    private Readahead() {}

    @Advice.OnMethodEnter(skipOn = Advice.OnNonDefaultValue.class, suppress = Throwable.class)
    static boolean enter() {
      return Gates.skipReadahead();
    }

    @Advice.OnMethodExit(suppress = Throwable.class)
    @SuppressWarnings("UnusedVariable") // Assigning to `result` sets what the method returns.
    static void exit(
        @Advice.Enter boolean skipped,
        @Advice.Argument(5) ReadaheadPool.ReadaheadRequest last,
        @Advice.Return(readOnly = false) ReadaheadPool.ReadaheadRequest result) {
      // The sender keeps its last request, so as to cancel it before closing the file.
      if (skipped) {
        result = last;
      }
    }
  }
}
