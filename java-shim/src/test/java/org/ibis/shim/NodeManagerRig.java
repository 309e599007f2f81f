package org.ibis.shim;

import static java.util.Collections.emptyList;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.io.IOException;
import java.lang.reflect.Field;
import java.net.InetAddress;
import java.nio.file.Path;
import java.util.List;

/** What the tests of the NodeManager's hooks share. */
final class NodeManagerRig {
  private NodeManagerRig() {}

  /** A rig whose JVM loads the shim as {@code ibis enable} has a NodeManager load it. */
  static Rig install(Path dir, String release) throws Exception {
    Rig rig = new Rig(dir);
    Release.use(release, rig);
    rig.jvmOptions.set(0, rig.jvmOptions.get(0) + "=nodemanager");
    rig.jvmOptions.add("--add-opens=java.base/java.net=ALL-UNNAMED");
    rig.site.set("yarn.nodemanager.local-dirs", "${rig.dir}/local");
    rig.site.set("yarn.nodemanager.log-dirs", "${rig.dir}/logs");
    return rig;
  }

  static void awaitHooks(Rig rig, String group) throws Exception {
    String line = "INFO .* hooks are on for (.*, )?" + group + "[,;].*";
    Eventually.holds(
        () ->
            !warnings(rig).isEmpty() || rig.lines("INFO").stream().anyMatch(it -> it.matches(line)),
        rig::log);
    assertEquals(emptyList(), warnings(rig));
  }

  /** All but those about the broker and the preload library, which these rigs lack. */
  static List<String> warnings(Rig rig) throws IOException {
    List<String> lines = rig.lines("WARN");
    lines.removeIf(
        line -> line.contains("ibis.broker.address") || line.contains("New containers run"));
    return lines;
  }

  /** In that JVM. The shuffle handler has no setting for its address, and would take them all. */
  static void bindOnlyLoopback() throws ReflectiveOperationException {
    Field implementation = InetAddress.class.getDeclaredField("impl");
    implementation.setAccessible(true);
    Object addresses = implementation.get(null);
    Field wildcard = addresses.getClass().getDeclaredField("anyLocalAddress");
    wildcard.setAccessible(true);
    wildcard.set(addresses, InetAddress.getLoopbackAddress());
  }
}
