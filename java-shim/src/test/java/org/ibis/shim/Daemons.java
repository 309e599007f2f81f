package org.ibis.shim;

import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.resourcemanager.ResourceManager;

/** A real NameNode and DataNode, and with any argument a ResourceManager, until stdin closes. */
final class Daemons {
  static final String READY = "the daemons are up";

  private Daemons() {}

  public static void main(String[] arguments) {
    try {
      DefaultMetricsSystem.setMiniClusterMode(true);
      NameNode.format(new HdfsConfiguration());
      NameNode.createNameNode(new String[0], new HdfsConfiguration());
      DataNode node = DataNode.createDataNode(new String[0], new HdfsConfiguration());
      if (arguments.length > 0) {
        ResourceManager manager = new ResourceManager();
        manager.init(new YarnConfiguration());
        manager.start();
      }
      Eventually.holds(() -> node.isDatanodeFullyStarted(), () -> node);
      System.out.println(READY);
      while (System.in.read() >= 0) {
        Thread.sleep(1);
      }
    } catch (Throwable failure) {
      System.out.println(failure);
    } finally {
      Runtime.getRuntime().halt(0);
    }
  }
}
