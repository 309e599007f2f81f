package org.ibis.shim;

import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** The placement policies in real daemons of each release. {@code make test-placement} runs it. */
final class PlacementCheck {
  private Rig rig;

  static List<String> releases() {
    return Release.chosenOr(Release.SUPPORTED);
  }

  @AfterEach
  void stop() throws Exception {
    rig.stop();
  }

  @ParameterizedTest
  @MethodSource("releases")
  void blocksAndReadsAvoidLoadWithinHadoopsRules(String release, @TempDir Path dir)
      throws Exception {
    rig = PlacementIT.install(dir);
    // Or the node that has just written may be passed over, and the counts be a matter of luck.
    rig.site.set("dfs.namenode.redundancy.considerLoad", "false");
    rig.site.set("dfs.client.block.write.locateFollowingBlock.initial.delay.ms", "20");
    rig.site.set("dfs.client.block.write.locateFollowingBlock.retries", "11");
    Release.use(release, rig);
    PlacementIT.probe(rig, PlacementProbe.class);
  }
}
