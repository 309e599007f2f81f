package org.ibis.shim;

import java.lang.instrument.ClassFileTransformer;
import java.lang.instrument.Instrumentation;
import java.lang.instrument.UnmodifiableClassException;
import java.security.ProtectionDomain;
import java.util.concurrent.atomic.AtomicBoolean;
import net.bytebuddy.jar.asm.ClassReader;
import net.bytebuddy.jar.asm.ClassVisitor;
import net.bytebuddy.jar.asm.ClassWriter;
import net.bytebuddy.jar.asm.MethodVisitor;
import net.bytebuddy.jar.asm.Opcodes;

/**
 * Changes one call in a class of the HDFS client, as it loads. It uses bare ASM, because starting
 * ByteBuddy would cost each task several times its whole allowance.
 */
final class ClientWeaver implements ClassFileTransformer {
  static final String CONF = "org/apache/hadoop/hdfs/client/impl/DfsClientConf";
  static final String READER = "org/apache/hadoop/hdfs/client/impl/metrics/BlockReaderIoProvider";
  static final String REMOTE = "org/apache/hadoop/hdfs/client/impl/BlockReaderRemote";

  private static final AtomicBoolean CONF_HOOKED = new AtomicBoolean();
  private static final AtomicBoolean READER_HOOKED = new AtomicBoolean();
  private static final AtomicBoolean REMOTE_HOOKED = new AtomicBoolean();

  private final String target;
  private final AtomicBoolean warned = new AtomicBoolean();
  private volatile boolean shown;

  private ClientWeaver(String target) {
    this.target = target;
  }

  static void hookNames() {
    hook(CONF, CONF_HOOKED);
  }

  static void hookShortCircuitReads() {
    hook(READER, READER_HOOKED);
  }

  static void hookRemoteReads() {
    hook(REMOTE, REMOTE_HOOKED);
  }

  private static void hook(String target, AtomicBoolean hooked) {
    synchronized (hooked) {
      if (hooked.getAndSet(true)) {
        return;
      }
      Instrumentation instrumentation = Premain.instrumentation();
      ClientWeaver weaver = new ClientWeaver(target);
      // A client that did not ask for TWINS may have loaded that class already.
      boolean mayBeLoaded = target.equals(REMOTE);
      instrumentation.addTransformer(weaver, mayBeLoaded);
      try {
        // Loading it now spares the JVM showing us each of its thousands of other classes.
        Class<?> type =
            Class.forName(target.replace('/', '.'), false, ClassLoader.getSystemClassLoader());
        if (mayBeLoaded && !weaver.shown) {
          try {
            instrumentation.retransformClasses(type);
          } catch (UnmodifiableClassException | LinkageError | RuntimeException refused) {
            ClientTags.warn("IBIS hooks are off for TWINS: " + refused);
          }
        }
        instrumentation.removeTransformer(weaver);
      } catch (ClassNotFoundException | LinkageError notYet) {
        // A class loader of the program's own may bring it later.
      }
    }
  }

  @Override
  public byte[] transform(
      ClassLoader loader, String name, Class<?> type, ProtectionDomain domain, byte[] bytes) {
    if (!target.equals(name) || !seesUs(loader)) {
      return null;
    }
    shown = true;
    byte[] patched = null;
    String reason = "does not match";
    try {
      patched = patch(name, bytes);
    } catch (RuntimeException unreadable) {
      reason = "cannot be read: " + unreadable;
    }
    if (patched == null && !warned.getAndSet(true)) {
      String what =
          name.equals(CONF)
              ? "HDFS clients' tags"
              : name.equals(READER) ? "short-circuit reads" : "TWINS";
      ClientTags.warn("IBIS hooks are off for " + what + ": " + name + " " + reason);
    }
    return patched;
  }

  private static boolean seesUs(ClassLoader loader) {
    try {
      return Class.forName(ClientTags.class.getName(), false, loader) == ClientTags.class
          && Class.forName("org.ibis.shim.ShortCircuitReads", false, loader).getClassLoader()
              == ClientTags.class.getClassLoader();
    } catch (ClassNotFoundException | LinkageError isolated) {
      return false;
    }
  }

  /** One of the three classes with its hook, or null if that has no place. */
  static byte[] patch(String name, byte[] bytes) {
    if (name.equals(REMOTE)) {
      return TwinsPatch.apply(bytes);
    }
    ClassReader reader = new ClassReader(bytes);
    ClassWriter writer = new ClassWriter(reader, 0);
    Patch patch = new Patch(writer, name.equals(CONF));
    reader.accept(patch, 0);
    return patch.placed ? writer.toByteArray() : null;
  }

  private static final class Patch extends ClassVisitor {
    private final boolean isConf;
    private boolean placed;

    Patch(ClassVisitor next, boolean isConf) {
      super(Opcodes.ASM9, next);
      this.isConf = isConf;
    }

    @Override
    public MethodVisitor visitMethod(
        int access, String name, String descriptor, String signature, String[] exceptions) {
      MethodVisitor next = super.visitMethod(access, name, descriptor, signature, exceptions);
      if (!isConf) {
        return new Reads(next);
      }
      boolean makesIt =
          name.equals("<init>") && descriptor.equals("(Lorg/apache/hadoop/conf/Configuration;)V");
      return makesIt ? new TaskId(next) : next;
    }

    /** Makes {@code taskId = x} into {@code taskId = ClientTags.tag(x, conf)}. */
    private final class TaskId extends MethodVisitor {
      TaskId(MethodVisitor next) {
        super(Opcodes.ASM9, next);
      }

      @Override
      public void visitFieldInsn(int opcode, String owner, String name, String descriptor) {
        if (opcode == Opcodes.PUTFIELD
            && name.equals("taskId")
            && descriptor.equals("Ljava/lang/String;")) {
          super.visitVarInsn(Opcodes.ALOAD, 1);
          super.visitMethodInsn(
              Opcodes.INVOKESTATIC,
              "org/ibis/shim/ClientTags",
              "tag",
              "(Ljava/lang/String;Ljava/lang/Object;)Ljava/lang/String;",
              false);
          placed = true;
        }
        super.visitFieldInsn(opcode, owner, name, descriptor);
      }

      @Override
      public void visitMaxs(int stack, int locals) {
        super.visitMaxs(stack + 1, locals);
      }
    }

    /** Makes {@code channel.read(b, at)} into {@code ShortCircuitReads.read(channel, b, at)}. */
    private final class Reads extends MethodVisitor {
      Reads(MethodVisitor next) {
        super(Opcodes.ASM9, next);
      }

      @Override
      public void visitMethodInsn(
          int opcode, String owner, String name, String descriptor, boolean isInterface) {
        if (owner.equals("java/nio/channels/FileChannel")
            && name.equals("read")
            && descriptor.equals("(Ljava/nio/ByteBuffer;J)I")) {
          super.visitMethodInsn(
              Opcodes.INVOKESTATIC,
              "org/ibis/shim/ShortCircuitReads",
              "read",
              "(Ljava/nio/channels/FileChannel;Ljava/nio/ByteBuffer;J)I",
              false);
          placed = true;
        } else {
          super.visitMethodInsn(opcode, owner, name, descriptor, isInterface);
        }
      }
    }
  }
}
