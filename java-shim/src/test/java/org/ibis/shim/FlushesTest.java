package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.util.Arrays;
import org.junit.jupiter.api.Test;

final class FlushesTest {
  private static final int FULL = 64_512;

  private static Flushes after(long start, int... packets) {
    Flushes flushes = new Flushes(start);
    Arrays.stream(packets).forEach(flushes::onPacket);
    return flushes;
  }

  @Test
  void aShortPacketIsAFlushOnlyIfDataFollows() {
    assertFalse(after(0, 4096).isLog());
    assertFalse(after(0, 4096, 0).isLog());
    assertTrue(after(0, 4096, 0, 4096).isLog());
    assertTrue(after(0, FULL, FULL, 100, FULL).isLog());
  }

  @Test
  void aWriterThatMakesItsOwnPacketsFlushesWithEach() {
    assertTrue(after(0, 100_001, 90_000).isLog());
  }

  @Test
  void theFillerThatStartsAnAppendIsNoFlush() {
    assertFalse(after(1000, 24, FULL, FULL).isLog());
    assertTrue(after(1000, 24, 24, FULL).isLog());
  }

  @Test
  void rareFlushesMakeNoLogUntilTheyAreCommon() {
    int[] mebibyte = new int[16];
    Arrays.fill(mebibyte, FULL);
    Flushes flushes = after(0, mebibyte);
    for (int sync = 0; sync < 3; sync++) {
      flushes.onSync();
      assertFalse(flushes.isLog());
    }
    flushes.onSync();
    assertTrue(flushes.isLog());
  }
}
