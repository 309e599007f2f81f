package org.ibis.shim;

import java.util.List;
import java.util.function.Consumer;
import net.bytebuddy.asm.Advice;
import org.apache.hadoop.hdfs.protocol.DatanodeInfoWithStorage;

/** Has {@link ReadOrder} applied where the NameNode orders equally near replicas. */
final class ReadOrderHooks extends HookGroup {
  ReadOrderHooks() {
    super("read-order");
  }

  @Override
  void plan() throws Unavailable {
    Class<?> manager = type("org.apache.hadoop.hdfs.server.blockmanagement.DatanodeManager");
    Members.field(manager, "boolean readConsiderStorageType");
    hook(manager, "Consumer createSecondaryNodeSorter()", Sorter.class);
  }

  static final class Sorter {
    private Sorter() {}

    @SuppressWarnings("UnusedVariable")
    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(
        @Advice.FieldValue("readConsiderStorageType") boolean byType,
        @Advice.Return(readOnly = false) Consumer<List<DatanodeInfoWithStorage>> sorter) {
      sorter = ReadOrder.after(sorter, byType);
    }
  }
}
