package org.ibis.shim;

import net.bytebuddy.asm.Advice;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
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
    static void enter(
        @Advice.Argument(0) ExtendedBlock block,
        @Advice.Argument(1) Token<?> token,
        @Advice.Argument(2) String client) {
      Gates.onReadRequest(block, token, client);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.onEnded();
    }
  }

  static final class WriteBlock {
    private WriteBlock() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.Argument(2) Token<?> token,
        @Advice.Argument(3) String client,
        @Advice.Argument(7) Enum<?> stage) {
      Gates.onWriteRequest(token, client, stage);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.onEnded();
    }
  }

  static final class TransferBlock {
    private TransferBlock() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.Argument(0) ExtendedBlock block,
        @Advice.Argument(1) Token<?> token,
        @Advice.Argument(2) String client) {
      Gates.onRepairRequest(block, token, client);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit(@Advice.Argument(0) ExtendedBlock block) {
      Gates.onRepairEnded(block);
    }
  }

  static final class Transfer {
    private Transfer() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.FieldValue("b") ExtendedBlock block) {
      Gates.onTransfer(block);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.onEnded();
    }
  }

  static final class SendBlock {
    private SendBlock() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.FieldValue("datanode") DataNode node,
        @Advice.FieldValue("block") ExtendedBlock block,
        @Advice.FieldValue("ris") ReplicaInputStreams files,
        @Advice.FieldValue("offset") long offset,
        @Advice.FieldValue("endOffset") long end,
        @Advice.FieldValue("chunkSize") int chunkBytes,
        @Advice.FieldValue("checksumSize") int checksumBytes,
        @Advice.FieldValue("alwaysReadahead") boolean clientChoseReadahead,
        @Advice.FieldValue("readaheadLength") long readaheadBytes) {
      boolean readsAhead = clientChoseReadahead && readaheadBytes > 0;
      Gates.beginRead(node, block, files, offset, end, chunkBytes, checksumBytes, readsAhead);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit(@Advice.FieldValue("offset") long offset) {
      Gates.endRead(offset);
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
        @Advice.FieldValue("replicaInfo") ReplicaInPipeline replica,
        @Advice.FieldValue("isClient") boolean forClient,
        @Advice.FieldValue("isTransfer") boolean copy) {
      Gates.beginWrite(node, files, replica, forClient && !copy);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.endWrite();
    }
  }

  static final class ReceivePacket {
    private ReceivePacket() {}

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit(@Advice.Return int length, @Advice.Thrown Throwable failure) {
      Gates.wrote(length, failure != null);
    }
  }

  static final class CloseFiles {
    private CloseFiles() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.FieldValue("streams") ReplicaOutputStreams files) {
      Gates.closing(files);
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
