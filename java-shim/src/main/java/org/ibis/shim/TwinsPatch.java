package org.ibis.shim;

import net.bytebuddy.jar.asm.ClassReader;
import net.bytebuddy.jar.asm.ClassVisitor;
import net.bytebuddy.jar.asm.ClassWriter;
import net.bytebuddy.jar.asm.MethodVisitor;
import net.bytebuddy.jar.asm.Opcodes;

/** Has the HDFS client's reader of remote blocks call {@link TwinsReads}. */
final class TwinsPatch extends ClassVisitor {
  private static final String HOOKS = "org/ibis/shim/TwinsReads";
  private static final String CHANNEL = "Ljava/nio/channels/ReadableByteChannel;";
  private static final String TEXT = "Ljava/lang/String;";
  private static final String PEER = "org/apache/hadoop/hdfs/net/Peer";
  private static final String DATANODE = "org/apache/hadoop/hdfs/protocol/DatanodeID";
  private static final String BLOCK = "org/apache/hadoop/hdfs/protocol/ExtendedBlock";
  private static final String NEW_READER =
      ("(" + TEXT + "L" + BLOCK + ";")
          + ("Lorg/apache/hadoop/security/token/Token;JJZ" + TEXT)
          + ("L" + PEER + ";L" + DATANODE + ";Lorg/apache/hadoop/hdfs/PeerCache;")
          + "Lorg/apache/hadoop/hdfs/server/datanode/CachingStrategy;I"
          + "Lorg/apache/hadoop/conf/Configuration;)Lorg/apache/hadoop/hdfs/BlockReader;";

  // The arguments' slots. A long takes two.
  private static final int BLOCK_SLOT = 1;
  private static final int PEER_SLOT = 9;
  private static final int DATANODE_SLOT = 10;
  private static final int CONF_SLOT = 14;

  private boolean hasRequest;
  private boolean hasChannel;

  private TwinsPatch(ClassVisitor next) {
    super(Opcodes.ASM9, next);
  }

  /** The class with both hooks, or null if either has no place. */
  static byte[] apply(byte[] bytes) {
    ClassReader reader = new ClassReader(bytes);
    ClassWriter writer = new ClassWriter(reader, 0);
    TwinsPatch patch = new TwinsPatch(writer);
    reader.accept(patch, 0);
    return patch.hasRequest && patch.hasChannel ? writer.toByteArray() : null;
  }

  @Override
  public MethodVisitor visitMethod(
      int access, String name, String descriptor, String signature, String[] exceptions) {
    MethodVisitor next = super.visitMethod(access, name, descriptor, signature, exceptions);
    if (name.equals("<init>")) {
      return new Constructor(next);
    }
    boolean asks = name.equals("newBlockReader") && descriptor.equals(NEW_READER);
    return asks && (access & Opcodes.ACC_STATIC) != 0 ? new Request(next) : next;
  }

  /** Begins the method with {@code TwinsReads.beforeRequest(conf, local, server, block, peer)}. */
  private final class Request extends MethodVisitor {
    Request(MethodVisitor next) {
      super(Opcodes.ASM9, next);
    }

    @Override
    public void visitCode() {
      super.visitCode();
      super.visitVarInsn(Opcodes.ALOAD, CONF_SLOT);
      super.visitVarInsn(Opcodes.ALOAD, PEER_SLOT);
      super.visitMethodInsn(
          Opcodes.INVOKEINTERFACE, PEER, "getLocalAddressString", "()" + TEXT, true);
      super.visitVarInsn(Opcodes.ALOAD, DATANODE_SLOT);
      super.visitMethodInsn(Opcodes.INVOKEVIRTUAL, DATANODE, "getXferAddr", "()" + TEXT, false);
      super.visitVarInsn(Opcodes.ALOAD, BLOCK_SLOT);
      super.visitMethodInsn(Opcodes.INVOKEVIRTUAL, BLOCK, "getBlockId", "()J", false);
      super.visitVarInsn(Opcodes.ALOAD, PEER_SLOT);
      String descriptor = "(Ljava/lang/Object;" + TEXT + TEXT + "JLjava/lang/Object;)V";
      super.visitMethodInsn(Opcodes.INVOKESTATIC, HOOKS, "beforeRequest", descriptor, false);
      hasRequest = true;
    }

    @Override
    public void visitMaxs(int stack, int locals) {
      super.visitMaxs(Math.max(stack, 6), locals);
    }
  }

  /** Makes {@code in = x} into {@code in = TwinsReads.wrap(x)}. */
  private final class Constructor extends MethodVisitor {
    Constructor(MethodVisitor next) {
      super(Opcodes.ASM9, next);
    }

    @Override
    public void visitFieldInsn(int opcode, String owner, String name, String descriptor) {
      if (opcode == Opcodes.PUTFIELD && name.equals("in") && descriptor.equals(CHANNEL)) {
        super.visitMethodInsn(
            Opcodes.INVOKESTATIC, HOOKS, "wrap", "(" + CHANNEL + ")" + CHANNEL, false);
        hasChannel = true;
      }
      super.visitFieldInsn(opcode, owner, name, descriptor);
    }
  }
}
