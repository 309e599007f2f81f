package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.FileNotFoundException;
import java.net.ConnectException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.security.AccessControlException;
import org.junit.jupiter.api.Test;

final class RetriesTest {
  private final RecordedLog log = new RecordedLog();
  private final Retries retries = new Retries("application_1_0001", log);

  @Test
  void anOutageIsWaitedOutWithOneWarning() {
    List<Long> seconds = new ArrayList<>();
    for (int failures = 1; failures <= 100; failures++) {
      assertTrue(retries.onFailure(new ConnectException("refused")));
      assertEquals(failures < 3 ? 0 : 1, log.warnings.size());
      seconds.add(TimeUnit.NANOSECONDS.toSeconds(retries.pauseNanos()));
    }
    assertEquals(Arrays.asList(2L, 4L, 8L, 16L, 30L, 30L), seconds.subList(0, 6));
    assertEquals(30, seconds.get(99).longValue());
    assertTrue(log.warnings.get(0).contains("keeps trying"));
    retries.onSuccess();
    assertEquals(1, log.infos.size());
  }

  @Test
  void aBadFileIsNotReadAgain() {
    assertFalse(retries.onFailure(new Unavailable("it has a DTD")));
    assertEquals(1, log.warnings.size());
  }

  @Test
  void aRefusalEndsTheTriesFromTheThirdOn() {
    assertTrue(retries.onFailure(new FileNotFoundException()));
    assertTrue(retries.onFailure(new AccessControlException()));
    assertFalse(retries.onFailure(new AccessControlException()));
    assertFalse(retries.onFailure(new FileNotFoundException()));
    assertEquals(1, log.warnings.size());
  }
}
