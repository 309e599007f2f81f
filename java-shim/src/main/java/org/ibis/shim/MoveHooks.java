package org.ibis.shim;

import java.io.File;
import net.bytebuddy.asm.Advice;

/** The hooks on moves between one node's disks, by the disk balancer or the mover. */
final class MoveHooks extends DataNodeHooks {
  MoveHooks() {
    super("moves");
  }

  @Override
  void planOwn() throws Unavailable {
    hook(
        datanode("fsdataset.impl.FsDatasetImpl"),
        "ReplicaInfo moveBlockAcrossVolumes(ExtendedBlock, FsVolumeSpi)",
        BackgroundHooks.Balance.class);
    hook(
        datanode("FileIoProvider"),
        "void nativeCopyFileUnbuffered(FsVolumeSpi, File, File, boolean)",
        Copy.class);
  }

  static final class Copy {
    private Copy() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.Argument(1) File source) {
      WholeFiles.beforeCopy(source);
    }

    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(@Advice.Argument(2) File copy) {
      WholeFiles.afterCopy(copy);
    }
  }
}
