package org.ibis.shim;

import java.lang.management.ManagementFactory;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.LongAdder;
import javax.management.JMException;
import javax.management.ObjectName;

/** What a daemon's policies share with the thread that fetches their figures. */
final class Placement implements PlacementMXBean {
  static final Placement NAME_NODE = new Placement("NameNode");
  static final Placement DATA_NODE = new Placement("DataNode");

  final String daemon;
  final LongAdder writersNodesLeft = new LongAdder();
  final LongAdder readsChanged = new LongAdder();

  /** Above zero only once the library has loaded. */
  volatile int disks;

  volatile boolean keepLocal;

  private final LongAdder choices = new LongAdder();
  private final LongAdder choicesChanged = new LongAdder();
  private final AtomicBoolean faultLogged = new AtomicBoolean();

  private Placement(String daemon) {
    this.daemon = daemon;
  }

  boolean hasFigures() {
    return disks > 0;
  }

  /** As {@link NativePlacement#place}. */
  int place(CharSequence candidates) {
    int index = NativePlacement.place(this == DATA_NODE, candidates.toString());
    choices.increment();
    if (index != 0) {
      choicesChanged.increment();
    }
    return index;
  }

  /** Hadoop would take a policy's failure for a lack of space, or fail the client's call. */
  void report(Throwable fault) {
    if (faultLogged.compareAndSet(false, true)) {
      Log.daemon().warn("IBIS left a choice to Hadoop, and will not say so again: " + fault);
    }
  }

  void publish() {
    try {
      ObjectName name = new ObjectName("org.ibis:type=Placement,name=" + daemon);
      if (!ManagementFactory.getPlatformMBeanServer().isRegistered(name)) {
        ManagementFactory.getPlatformMBeanServer().registerMBean(this, name);
      }
    } catch (JMException refused) {
      Log.daemon().warn("IBIS's placement is not shown in JMX: " + refused);
    }
  }

  @Override
  public int getDisks() {
    return disks;
  }

  @Override
  public long getChoices() {
    return choices.sum();
  }

  @Override
  public long getChoicesChanged() {
    return choicesChanged.sum();
  }

  @Override
  public long getWritersNodesLeft() {
    return writersNodesLeft.sum();
  }

  @Override
  public long getReadsChanged() {
    return readsChanged.sum();
  }
}
