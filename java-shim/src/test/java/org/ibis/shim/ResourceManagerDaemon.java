package org.ibis.shim;

import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.resourcemanager.ResourceManager;

/** A real ResourceManager and nothing else. When stdin closes, it ends as a crash would. */
final class ResourceManagerDaemon {
  static final String READY = "the ResourceManager is up";

  private ResourceManagerDaemon() {}

  public static void main(String[] arguments) {
    try {
      ResourceManager manager = new ResourceManager();
      manager.init(new YarnConfiguration());
      manager.start();
      System.out.println(READY);
      while (System.in.read() >= 0) {
        Thread.sleep(1);
      }
    } catch (Throwable failure) {
      System.out.println(failure + ", caused by " + failure.getCause());
    } finally {
      Runtime.getRuntime().halt(0);
    }
  }
}
