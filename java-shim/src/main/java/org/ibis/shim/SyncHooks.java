package org.ibis.shim;

import net.bytebuddy.asm.Advice;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.ReplicaOutputStreams;

/** One turn for each {@code hsync} or sync on close. Hadoop makes the calls itself, as on stock. */
final class SyncHooks extends DataNodeHooks {
  SyncHooks() {
    super("syncs");
  }

  @Override
  void planOwn() throws Unavailable {
    Class<?> files = datanode("fsdataset.ReplicaOutputStreams");
    hook(files, "void syncChecksumOut()", SyncChecksums.class);
    hook(files, "void syncDataOut()", SyncData.class);
  }

  static final class SyncChecksums {
    private SyncChecksums() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.This ReplicaOutputStreams files) {
      Gates.beforeSync(files);
    }
  }

  static final class SyncData {
    private SyncData() {}

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit(@Advice.This ReplicaOutputStreams files) {
      Gates.afterSync(files);
    }
  }
}
