package org.ibis.shim;

import static org.ibis.shim.DataNodeHooks.datanode;

import java.lang.reflect.Field;

/** The hooks on HDFS block reads and writes. */
final class BlockHooks extends HookGroup {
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
    Operation.arm(tokensEnabled);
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
    hook(
        xceiver,
        "void transferBlock(ExtendedBlock, Token, String, DatanodeInfo[], StorageType[], String[])",
        Advices.TransferBlock.class);

    Class<?> transfer = datanode("DataNode$DataTransfer");
    Members.field(transfer, "ExtendedBlock b");
    hook(transfer, "void run()", Advices.Transfer.class);

    Class<?> identifier =
        Members.type("org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier");
    Members.callable(identifier, "void readFields(DataInput)");
    Members.callable(identifier, "String getUserId()");
    Members.callable(
        Members.type("org.apache.hadoop.security.token.Token"), "byte[] getIdentifier()");
    Members.callable(
        Members.type("org.apache.hadoop.hdfs.protocol.ExtendedBlock"), "long getBlockId()");
  }

  private void planReads() throws Unavailable {
    Class<?> sender = datanode("BlockSender");
    Members.field(sender, "DataNode datanode");
    Members.field(sender, "ReplicaInputStreams ris");
    Members.field(sender, "long offset");
    Members.field(sender, "long endOffset");
    Members.field(sender, "int chunkSize");
    Members.field(sender, "int checksumSize");
    Members.field(sender, "ExtendedBlock block");
    Members.field(sender, "boolean alwaysReadahead");
    Members.field(sender, "long readaheadLength");
    Members.callable(datanode("fsdataset.ReplicaInputStreams"), "InputStream getChecksumIn()");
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
    Members.field(receiver, "boolean isClient");
    Members.field(receiver, "boolean isTransfer");
    Class<?> files = datanode("fsdataset.ReplicaOutputStreams");
    Members.callable(files, "FileDescriptor getOutFd()");
    Members.callable(files, "OutputStream getChecksumOut()");
    Members.callable(files, "DataChecksum getChecksum()");
    Members.callable(datanode("ReplicaInPipeline"), "long getBytesOnDisk()");
    hook(
        receiver,
        "void receiveBlock(DataOutputStream, DataInputStream, DataOutputStream, String,"
            + " DataTransferThrottler, DatanodeInfo[], boolean)",
        Advices.ReceiveBlock.class);
    hook(receiver, "int receivePacket()", Advices.ReceivePacket.class);
    hook(receiver, "void close()", Advices.CloseFiles.class);
  }
}
