package org.ibis.shim;

import static java.util.Collections.emptyList;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** The placement policies among each release's classes. {@link PlacementCheck} has the daemons. */
final class PlacementIT {
  private Rig rig;

  static List<String> releases() {
    return Release.chosenOr(Release.SUPPORTED);
  }

  static Rig install(Path dir) throws IOException {
    Rig rig = new Rig(dir);
    rig.site.unset("dfs.datanode.plugins");
    rig.site.set("dfs.namenode.plugins", "org.ibis.shim.PlacementPlugin");
    rig.site.set("dfs.block.replicator.classname", "org.ibis.shim.LoadAwarePlacement");
    rig.site.set("dfs.block.placement.ec.classname", "org.ibis.shim.LoadAwareStripePlacement");
    rig.site.set("dfs.datanode.fsdataset.volume.choosing.policy", "org.ibis.shim.LoadAwareVolumes");
    rig.site.set("net.topology.node.switch.mapping.impl", RackedCluster.Racks.class.getName());
    return rig;
  }

  /** Runs a probe to its end. On a slow machine, its outages last long enough to be logged. */
  static void probe(Rig rig, Class<?> probe) throws Exception {
    rig.start(probe);
    rig.awaitLog(PlacementProbe.DONE);
    List<String> warnings = rig.lines("WARN|ERROR");
    warnings.removeIf(line -> line.contains("places blocks as stock"));
    assertEquals(emptyList(), warnings);
    assertTrue(!rig.log().contains("at org.ibis.shim.NativePlacement"), rig.log());
  }

  @AfterEach
  void stop() throws Exception {
    rig.stop();
  }

  @ParameterizedTest
  @MethodSource("releases")
  void choicesAvoidLoadWithinHadoopsRules(String release, @TempDir Path dir) throws Exception {
    rig = install(dir);
    Release.use(release, rig);
    probe(rig, PolicyProbe.class);
  }

  @Test
  void withoutTheLibraryEveryChoiceIsHadoops(@TempDir Path dir) throws Exception {
    rig = install(dir);
    Files.delete(rig.library);
    rig.start(PolicyProbe.class, PolicyProbe.WITHOUT_LIBRARY);
    rig.awaitLog(PlacementProbe.DONE);
    List<String> warnings = rig.lines("WARN|ERROR");
    assertTrue(warnings.stream().allMatch(line -> line.contains("is missing")), rig.log());
    assertEquals(2, warnings.size(), rig.log());
  }
}
