package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;

import org.junit.jupiter.api.Test;

final class JobDirectoryTest {
  private static final String OWN = "/d/usercache/ann/appcache/application_1_0001/";

  @Test
  void aJobCannotPassItsFilesOffAsAnothers() {
    for (String file : new String[] {"output/file.out", "x/appcache/application_1_0002/0.data"}) {
      assertEquals("application_1_0001", JobDirectory.holding(OWN + file).application());
    }
  }

  @Test
  void otherFilesAreNoJobs() {
    assertNull(JobDirectory.holding("/d/filecache/10/job.jar"));
    assertNull(JobDirectory.holding("/d/usercache/ann/appcache/application_1_0001"));
  }
}
