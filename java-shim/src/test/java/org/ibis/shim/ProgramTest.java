package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Arrays.asList;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

final class ProgramTest {
  @Test
  void passesThePropertiesThatSiteFilesUseButNoSecret(@TempDir Path conf) throws Exception {
    Files.write(conf.resolve("hdfs-site.xml"), "<v>${disk.root}/dn</v>".getBytes(UTF_16));
    Files.write(conf.resolve("ssl-server.xml"), "<v>${tls.password}</v>".getBytes(UTF_8));
    Properties properties = new Properties();
    properties.setProperty("disk.root", "/my disks");
    properties.setProperty("tls.password", "hidden");
    properties.setProperty("user.name", "hdfs");
    properties.setProperty("java.class.path", "unrelated");
    assertEquals(
        asList("-D", "disk.root=/my disks", "-D", "user.name=hdfs"),
        Program.definitions(properties, Program.variablesIn(conf)));
  }
}
