package org.ibis.shim;

import java.io.IOException;
import java.lang.reflect.Field;
import org.apache.hadoop.hdfs.server.datanode.DataNode;

/** What one of the DataNode's threads is doing. It moves one block at a time. */
final class Operation {
  private static final ThreadLocal<Operation> CURRENT = ThreadLocal.withInitial(Operation::new);

  /**
   * {@code DataNode.isBlockTokenEnabled}. Null, and no stream opens, until the block hooks are in.
   */
  private static volatile Field tokensEnabled;

  private Caller caller;

  /** The thread's reads from devices as the operation began. */
  long deviceBytes;

  /** Set for the requests whose later steps have no way to it. */
  DataNode node;

  BlockRead read;
  BlockWrite write;

  private Operation() {}

  static void arm(Field blockTokensEnabled) {
    tokensEnabled = blockTokensEnabled;
  }

  static Operation current() {
    return CURRENT.get();
  }

  static void begin(Caller caller) {
    Operation operation = current();
    operation.deviceBytes = NativeBridge.deviceBytes();
    operation.caller = caller;
  }

  /** The connection's next request may be another's. */
  static void end() {
    current().caller = null;
  }

  /** Null if the operation began before the hooks were in, or is of no kind that they know. */
  Payer payer(DataNode node) throws IllegalAccessException, IOException {
    Field enabled = tokensEnabled;
    return enabled == null || caller == null ? null : caller.payer(enabled.getBoolean(node));
  }

  boolean isMove() {
    return tokensEnabled != null && caller == Caller.BALANCING;
  }
}
