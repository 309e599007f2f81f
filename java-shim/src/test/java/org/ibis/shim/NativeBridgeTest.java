package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.lang.reflect.Method;
import java.util.Set;
import java.util.StringJoiner;
import java.util.TreeSet;
import org.apache.commons.io.IOUtils;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

final class NativeBridgeTest {
  /**
   * A JVM that outlives an upgrade may load the new library for its old jar. JNI links by name
   * alone, so a changed signature would crash it.
   */
  @ParameterizedTest
  @CsvSource({
    "org.ibis.shim.NativeBridge, /native-bridge-1.txt",
    "org.ibis.shim.CallBridge, /call-bridge-1.txt",
    "org.ibis.shim.NativePlacement, /native-placement-1.txt",
    "org.ibis.shim.NativeTwins, /native-twins-1.txt"
  })
  void releasedExportsKeepTheirSignatures(Class<?> bridge, String golden) throws Exception {
    Set<String> exports = new TreeSet<>();
    for (Method method : bridge.getDeclaredMethods()) {
      StringJoiner parameters = new StringJoiner(", ", "(", ")");
      for (Class<?> type : method.getParameterTypes()) {
        parameters.add(type.getSimpleName());
      }
      exports.add(method.getReturnType().getSimpleName() + " " + method.getName() + parameters);
    }
    String released = IOUtils.toString(getClass().getResource(golden), UTF_8);
    for (String export : released.trim().split("\n", -1)) {
      assertTrue(exports.contains(export), export + " is not among " + exports);
    }
  }
}
