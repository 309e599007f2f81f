package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.File;
import java.lang.ProcessBuilder.Redirect;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.util.Arrays;
import java.util.List;
import org.apache.commons.io.IOUtils;

/** Whole Hadoop releases, as the lab fetches them, for a {@link Rig} to run. */
final class Release {
  static final List<String> SUPPORTED = Arrays.asList("3.3.6", "3.4.2", "3.5.0");

  private Release() {}

  /** Those that {@code -Dibis.releases} lists, or else {@code usual}. */
  static List<String> chosenOr(List<String> usual) {
    String chosen = System.getProperty("ibis.releases", "");
    return chosen.isEmpty() ? usual : Arrays.asList(chosen.split(",", -1));
  }

  /** Has the rig run this release, with {@code libhadoop.so}, and with Spark beside it. */
  static void use(String version, Rig rig) throws Exception {
    Path program = Paths.get(System.getProperty("ibis.program"));
    Path fetcher = program.resolveSibling("examples/class-path");
    assertTrue(Files.exists(fetcher), fetcher + " is missing: run `cargo build --examples`");
    Process process =
        new ProcessBuilder(fetcher.toString(), version).redirectError(Redirect.INHERIT).start();
    String[] entries = IOUtils.toString(process.getInputStream(), UTF_8).trim().split(":", -1);
    assertEquals(0, process.waitFor(), "Hadoop " + version + " could not be fetched");

    rig.classPath.removeIf(
        entry -> !entry.matches(".*/(test-classes/?|(spark|RoaringB|commons-crypto|tink)[^/]*)"));
    rig.classPath.addAll(0, Arrays.asList(entries));
    String arch = System.getProperty("os.arch");
    File library = new File(new File(entries[0]).getParent(), "nativelib/Linux-" + arch);
    rig.jvmOptions.add("-Djava.library.path=" + library);
  }

  /** One of the jars of the release that the rig uses. */
  static File jar(String version, String artifact, Rig rig) {
    File lib = new File(rig.classPath.get(1)).getParentFile();
    return new File(lib, "org.apache.hadoop." + artifact + "-" + version + ".jar");
  }
}
