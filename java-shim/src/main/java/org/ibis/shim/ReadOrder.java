package org.ibis.shim;

import java.util.Collections;
import java.util.List;
import java.util.StringJoiner;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Consumer;
import org.apache.hadoop.hdfs.protocol.DatanodeInfoWithStorage;

/** Puts a lightly loaded replica first among equally near ones. Public only for the advice. */
public final class ReadOrder {
  private static final Placement PLACEMENT = Placement.NAME_NODE;

  private ReadOrder() {}

  /**
   * Hadoop's own order, which is null for a random one, and then ours.
   *
   * @param byType whether the admin wants the fastest type of storage read first
   */
  public static Consumer<List<DatanodeInfoWithStorage>> after(
      Consumer<List<DatanodeInfoWithStorage>> stock, boolean byType) {
    if (!PLACEMENT.hasFigures()) {
      return stock;
    }
    return replicas -> {
      if (stock != null) {
        stock.accept(replicas);
      }
      try {
        if (replicas.size() > 1) {
          prefer(replicas, byType);
        }
      } catch (RuntimeException | LinkageError fault) {
        PLACEMENT.report(fault);
      }
    };
  }

  private static void prefer(List<DatanodeInfoWithStorage> replicas, boolean byType) {
    StringJoiner ids = new StringJoiner(",");
    for (DatanodeInfoWithStorage replica : replicas) {
      if (byType && replica.getStorageType() != replicas.get(0).getStorageType()) {
        break;
      }
      ids.add(replica.getStorageID());
    }
    int index = NativePlacement.read(ids.toString(), ThreadLocalRandom.current().nextDouble());
    if (index != 0) {
      Collections.swap(replicas, 0, index);
      PLACEMENT.readsChanged.increment();
    }
  }
}
