package org.ibis.shim;

import net.bytebuddy.asm.Advice;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.LengthInputStream;
import org.apache.hadoop.security.token.Token;

/** The hooks on {@code getFileChecksum}, which reads checksum files and nothing else. */
final class ChecksumHooks extends DataNodeHooks {
  ChecksumHooks() {
    super("checksums");
  }

  @Override
  void planOwn() throws Unavailable {
    Class<?> xceiver = datanode("DataXceiver");
    Members.field(xceiver, "DataNode datanode");
    hook(xceiver, "void blockChecksum(ExtendedBlock, Token, BlockChecksumOptions)", Request.class);

    Class<?> computer = datanode("BlockChecksumHelper$BlockChecksumComputer");
    Members.field(computer, "ExtendedBlock block");
    Members.field(computer, "LengthInputStream metadataIn");
    hook(computer, "void readHeader()", Digest.class);

    Class<?> file = datanode("fsdataset.LengthInputStream");
    Members.callable(file, "InputStream getWrappedStream()");
    Members.callable(file, "long getLength()");
  }

  static final class Request {
    private Request() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.FieldValue("datanode") DataNode node, @Advice.Argument(1) Token<?> token) {
      WholeFiles.onChecksumRequest(node, token);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.onEnded();
    }
  }

  static final class Digest {
    private Digest() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.FieldValue("block") ExtendedBlock block,
        @Advice.FieldValue("metadataIn") LengthInputStream file) {
      WholeFiles.beforeDigest(block, file);
    }
  }
}
