package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertEquals;

import org.apache.hadoop.conf.Configuration;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

final class ClientTagsTest {
  @AfterEach
  void forgetApplication() {
    System.clearProperty("ibis.application");
  }

  private static String tagWith(String application) {
    System.setProperty("ibis.application", application);
    return ClientTags.tag("task", new Configuration(false));
  }

  @Test
  void onlyAnApplicationsIdIsTakenForOne() {
    assertEquals("task_ibis1=application_17_0007", tagWith(" application_17_0007 "));
    String unset = tagWith("");
    for (String bad :
        "etl application_1 application_1_x application_+1_2 application_1_2_3".split(" ", -1)) {
      assertEquals(unset, tagWith(bad), bad);
    }
  }
}
