package org.ibis.shim;

import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMApp;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.AbstractYarnScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.Queue;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.ResourceScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.SchedulerApplication;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.CSQueue;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.CapacityScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.fair.FSQueue;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.fair.FairScheduler;

/**
 * The queues as YARN's scheduler has them now. Its own results are read, not its configuration, so
 * every way of stating a capacity, a refresh and a queue made on demand all need no code here.
 */
final class Queues {
  private Queues() {}

  /** Each queue's share against its siblings, by path. Empty for a scheduler with no tree. */
  static Map<String, Double> shares(ResourceScheduler scheduler) {
    Map<String, Double> shares = new TreeMap<>();
    if (scheduler instanceof CapacityScheduler) {
      addChildren(((CapacityScheduler) scheduler).getRootQueue(), shares);
    } else if (scheduler instanceof FairScheduler) {
      FSQueue root = ((FairScheduler) scheduler).getQueueManager().getRootQueue();
      addChildren(root, scheduler.getClusterResource().getMemorySize(), shares);
    }
    return shares;
  }

  /** The application itself may know only the name that its owner typed, such as "etl". */
  static String pathOf(RMApp app, ResourceScheduler scheduler) {
    SchedulerApplication<?> placed =
        scheduler instanceof AbstractYarnScheduler
            ? ((AbstractYarnScheduler<?, ?>) scheduler)
                .getSchedulerApplications()
                .get(app.getApplicationId())
            : null;
    Queue queue = placed == null ? null : placed.getQueue();
    if (queue == null) {
      return app.getQueue();
    }
    return queue instanceof CSQueue ? ((CSQueue) queue).getQueuePath() : queue.getQueueName();
  }

  private static void addChildren(CSQueue parent, Map<String, Double> shares) {
    List<CSQueue> children = parent.getChildQueues();
    if (children == null) {
      return;
    }
    // Nothing is guaranteed until a NodeManager has registered.
    double guaranteed = children.stream().mapToDouble(Queues::guaranteedMemory).sum();
    for (CSQueue child : children) {
      shares.put(
          child.getQueuePath(),
          guaranteed > 0 ? guaranteedMemory(child) / guaranteed : child.getAbsoluteCapacity());
      addChildren(child, shares);
    }
  }

  /** Over all partitions, since a job uses disks wherever its data is. */
  private static double guaranteedMemory(CSQueue queue) {
    double memory = 0;
    for (String label : queue.getNodeLabelsForQueue()) {
      memory += queue.getEffectiveCapacity(label).getMemorySize();
    }
    return memory;
  }

  private static void addChildren(FSQueue parent, long clusterMemory, Map<String, Double> shares) {
    List<FSQueue> children = parent.getChildQueues();
    // Minima and maxima bend the weights by an amount that depends on which siblings have jobs.
    boolean bent = children.stream().anyMatch(child -> isBounded(child, clusterMemory));
    double fair = bent ? children.stream().mapToDouble(Queues::fairMemory).sum() : 0;
    for (FSQueue child : children) {
      shares.put(child.getName(), fair > 0 ? fairMemory(child) / fair : child.getWeight());
      addChildren(child, clusterMemory, shares);
    }
  }

  private static boolean isBounded(FSQueue queue, long clusterMemory) {
    return queue.getMinShare().getMemorySize() > 0
        || queue.getMaxShare().getMemorySize() < clusterMemory;
  }

  private static double fairMemory(FSQueue queue) {
    return (double) queue.getFairShare().getMemorySize();
  }
}
