package org.ibis.shim;

import java.lang.instrument.Instrumentation;

/**
 * The entry point of {@code -javaagent}, in any JVM. It has HDFS clients tagged, and keeps the
 * right to change classes, which a daemon's hooks use later.
 */
public final class Premain {
  private static final String NODE_MANAGER =
      "org.apache.hadoop.yarn.server.nodemanager.NodeManager ";

  private static volatile Instrumentation instrumentation;

  private Premain() {}

  /** Called by the JVM, once for each {@code -javaagent} that names this jar. */
  public static void premain(String arguments, Instrumentation given) {
    instrumentation = given;
    try {
      String command = System.getProperty("sun.java.command", "");
      if ("nodemanager".equals(arguments) || (command + " ").startsWith(NODE_MANAGER)) {
        NodeManagerShim.start(given);
      }
      ClientWeaver.hookNames();
    } catch (Throwable fault) {
      // The JVM would refuse to start. It runs as stock instead, and has no log yet.
    }
  }

  /** Null if the JVM was started without the agent. */
  static Instrumentation instrumentation() {
    return instrumentation;
  }
}
