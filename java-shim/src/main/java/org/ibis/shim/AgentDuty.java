package org.ibis.shim;

import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Paths;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;

/** Whether a NodeManager runs its host's agent. It must never take that from a DataNode's user. */
final class AgentDuty {
  private AgentDuty() {}

  static boolean isNodeManagers(Settings settings) {
    Configuration site = new Configuration();
    site.addResource("hdfs-site.xml");
    return isNodeManagers(settings.get("ibis.agent.user"), site);
  }

  static boolean isNodeManagers(String agentUser, Configuration site) {
    if (agentUser.isEmpty()) {
      return !hostsDataNode(site);
    }
    return agentUser.equals(System.getProperty("user.name")) || agentUser.equals(ownUid());
  }

  private static boolean hostsDataNode(Configuration site) {
    String fallback = site.get("hadoop.tmp.dir") + "/dfs/data";
    for (String entry : site.getTrimmedStrings("dfs.datanode.data.dir", fallback)) {
      String location = entry.replaceFirst("^\\[\\w*]", "").trim();
      if (!location.isEmpty() && new File(new Path(location).toUri().getPath()).exists()) {
        return true;
      }
    }
    return false;
  }

  private static String ownUid() {
    try {
      return Files.getAttribute(Paths.get("/proc/self"), "unix:uid").toString();
    } catch (IOException unknown) {
      return null;
    }
  }
}
