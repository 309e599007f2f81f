package org.ibis.shim;

import java.lang.instrument.Instrumentation;

/**
 * The entry point of {@code -javaagent}. It only keeps the right to change classes, which {@link
 * DataNodePlugin} uses later, so it costs nothing and is harmless in any JVM.
 */
public final class Premain {
  private static volatile Instrumentation instrumentation;

  private Premain() {}

  /** Called by the JVM, once for each {@code -javaagent} that names this jar. */
  public static void premain(String arguments, Instrumentation given) {
    instrumentation = given;
  }

  /** Null if the JVM was started without the agent. */
  static Instrumentation instrumentation() {
    return instrumentation;
  }
}
