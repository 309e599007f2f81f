package org.ibis.shim;

import java.lang.reflect.Field;

/** The hooks on HDFS block reads and writes. */
final class BlockHooks extends HookGroup {
  private static final String DATANODE = "org.apache.hadoop.hdfs.server.datanode.";

  private Field tokensEnabled;

  BlockHooks() {
    super("blocks");
  }

  @Override
  void plan() throws Unavailable {
    tokensEnabled = Members.field(datanode("DataNode"), "boolean isBlockTokenEnabled");
    tokensEnabled.setAccessible(true);
    planIdentity();
    planReads();
    planWrites();
  }

  @Override
  void arm() {
    Gates.arm(tokensEnabled);
  }

  private void planIdentity() throws Unavailable {
    Class<?> xceiver = datanode("DataXceiver");
    hook(
        xceiver,
        "void readBlock(ExtendedBlock, Token, String, long, long, boolean, CachingStrategy)",
        Advices.ReadBlock.class);
    hook(
        xceiver,
        "void writeBlock(ExtendedBlock, StorageType, Token, String, DatanodeInfo[], StorageType[],"
            + " DatanodeInfo, BlockConstructionStage, int, long, long, long, DataChecksum,"
            + " CachingStrategy, boolean, boolean, boolean[], String, String[])",
        Advices.WriteBlock.class);

    Class<?> transfer = datanode("DataNode$DataTransfer");
    Members.field(transfer, "String clientname");
    hook(transfer, "void run()", Advices.Transfer.class);

    Class<?> identifier =
        Members.type("org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier");
    Members.callable(identifier, "void readFields(DataInput)");
    Members.callable(identifier, "String getUserId()");
    Members.callable(
        Members.type("org.apache.hadoop.security.token.Token"), "byte[] getIdentifier()");
  }

  private void planReads() throws Unavailable {
    Class<?> sender = datanode("BlockSender");
    Members.field(sender, "DataNode datanode");
    Members.field(sender, "ReplicaInputStreams ris");
    Members.field(sender, "long offset");
    Members.field(sender, "long endOffset");
    Members.field(sender, "int chunkSize");
    Members.callable(datanode("fsdataset.ReplicaInputStreams"), "FileDescriptor getDataInFd()");
    hook(
        sender,
        "long sendBlock(DataOutputStream, OutputStream, DataTransferThrottler)",
        Advices.SendBlock.class);
    hook(
        sender,
        "int sendPacket(ByteBuffer, int, OutputStream, boolean, DataTransferThrottler)",
        Advices.SendPacket.class);
    hook(
        Members.type("org.apache.hadoop.io.ReadaheadPool"),
        "ReadaheadRequest readaheadStream(String, FileDescriptor, long, long, long,"
            + " ReadaheadRequest)",
        Advices.Readahead.class);
  }

  private void planWrites() throws Unavailable {
    Class<?> receiver = datanode("BlockReceiver");
    Members.field(receiver, "DataNode datanode");
    Members.field(receiver, "ReplicaOutputStreams streams");
    Members.field(receiver, "ReplicaInPipeline replicaInfo");
    Members.callable(datanode("fsdataset.ReplicaOutputStreams"), "FileDescriptor getOutFd()");
    Members.callable(datanode("ReplicaInPipeline"), "long getBytesOnDisk()");
    hook(
        receiver,
        "void receiveBlock(DataOutputStream, DataInputStream, DataOutputStream, String,"
            + " DataTransferThrottler, DatanodeInfo[], boolean)",
        Advices.ReceiveBlock.class);
    hook(receiver, "int receivePacket()", Advices.ReceivePacket.class);
  }

  private static Class<?> datanode(String name) throws Unavailable {
    return Members.type(DATANODE + name);
  }
}
