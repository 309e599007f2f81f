package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.hadoop.conf.Configuration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

final class AgentDutyTest {
  private final Configuration site = new Configuration(false);

  @Test
  void aNamedUserDecides(@TempDir Path dir) throws Exception {
    site.set("dfs.datanode.data.dir", dir.toString());
    assertTrue(AgentDuty.isNodeManagers(System.getProperty("user.name"), site));
    assertTrue(AgentDuty.isNodeManagers(Files.getAttribute(dir, "unix:uid").toString(), site));
    site.set("dfs.datanode.data.dir", dir.resolve("absent").toString());
    assertFalse(AgentDuty.isNodeManagers("somebody-else", site));
  }

  @Test
  void otherwiseAHostWithADataDirectoryLeavesItToTheDataNode(@TempDir Path dir) throws Exception {
    site.set("hadoop.tmp.dir", dir.toString());
    assertTrue(AgentDuty.isNodeManagers("", site));
    Files.createDirectories(dir.resolve("dfs/data"));
    assertFalse(AgentDuty.isNodeManagers("", site));

    site.set("dfs.datanode.data.dir", dir + "/a,,\n [ssd] file://${hadoop.tmp.dir}/b/");
    assertTrue(AgentDuty.isNodeManagers("", site));
    Files.createDirectories(dir.resolve("b"));
    assertFalse(AgentDuty.isNodeManagers("", site));
  }
}
