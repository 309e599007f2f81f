package org.ibis.shim;

import org.apache.hadoop.util.ServicePlugin;

/**
 * For {@code dfs.namenode.plugins}: fetches the disks' loads for the placement policies, and orders
 * replicas for readers. The Balancer and fsck build the policies too, and so get no thread.
 */
public final class PlacementPlugin implements ServicePlugin {
  private volatile Thread feed;

  @Override
  public void start(Object nameNode) {
    feed = LoadFeed.start(Placement.NAME_NODE);
  }

  @Override
  public void stop() {
    Thread running = feed;
    if (running != null) {
      running.interrupt();
    }
  }

  @Override
  public void close() {
    stop();
  }

  @Override
  public String toString() {
    return "IBIS placement";
  }
}
