package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ContainerHooksTest {
  private final Configuration conf = new Configuration(false);
  private Path library;

  @BeforeEach
  void install(@TempDir Path dir) throws IOException {
    library = Files.createFile(dir.resolve("libibis_preload.so"));
  }

  private static Map<String, String> map(String... pairs) {
    Map<String, String> map = new HashMap<>();
    for (int at = 0; at < pairs.length; at += 2) {
      map.put(pairs[at], pairs[at + 1]);
    }
    return map;
  }

  private Map<String, String> launch(String... pairs) {
    Map<String, String> environment = map(pairs);
    ContainerHooks.extend(
        environment, conf, map("LD_PRELOAD", library.toString(), "IBIS_RUN_SOCKET", "/s"));
    return environment;
  }

  @Test
  void jobKeepsItsOwnLibrariesButNamesNoTenant() {
    String both = "$PWD/a.so:" + library;
    Map<String, String> expected = map("LD_PRELOAD", both, "IBIS_RUN_SOCKET", "/s");
    assertEquals(expected, launch("LD_PRELOAD", "$PWD/a.so", "IBIS_RUN_JOB", "another"));
    assertEquals(expected, launch("LD_PRELOAD", both));
    assertEquals(library.toString(), launch("LD_PRELOAD", "").get("LD_PRELOAD"));
  }

  @Test
  void containerGetsNothingWhereTheLibraryIsMissing() throws IOException {
    assertEquals(1, launch("YARN_CONTAINER_RUNTIME_TYPE", "docker").size());
    conf.set("yarn.nodemanager.runtime.linux.type", "runc");
    assertEquals(map(), launch());
    assertEquals(3, launch("YARN_CONTAINER_RUNTIME_TYPE", "default").size());
    conf.clear();
    Files.delete(library);
    assertEquals(map(), launch());
  }

  @Test
  void onlyYarnsContainerIdNamesAnApplication() {
    for (String id : new String[] {"container_17_0007_02_000005", "container_e3_17_0007_02_5"}) {
      assertEquals("application_17_0007", ClientTags.applicationOf(id));
    }
    for (String id : new String[] {null, "", "3f4e8a", "container_17_0007", "pod_1_2_3_4"}) {
      assertNull(ClientTags.applicationOf(id), id);
    }
  }
}
