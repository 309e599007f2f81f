package org.ibis.shim;

import java.lang.instrument.Instrumentation;
import java.lang.reflect.Executable;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** Hooks that apply as a whole or not at all. */
abstract class HookGroup {
  /** Hooks belong to the JVM, which in tests holds several daemons. */
  private static final Set<String> APPLIED = ConcurrentHashMap.newKeySet();

  /** Its name in the log, in status and in metrics. */
  final String name;

  private final Map<Executable, Class<?>> advice = new LinkedHashMap<>();

  private final ClassLoader loader;

  HookGroup(String name) {
    this(name, HookGroup.class.getClassLoader());
  }

  /** For classes that {@code loader} holds. */
  HookGroup(String name, ClassLoader loader) {
    this.name = name;
    this.loader = loader;
  }

  /** Checks every member of Hadoop's that the group uses, and calls {@link #hook}. No more. */
  abstract void plan() throws Unavailable;

  /** Called once every hook is in. Until then the advice has to do nothing. */
  void arm() {}

  final void hook(Class<?> owner, String declaration, Class<?> code) throws Unavailable {
    advice.put(Members.method(owner, declaration), code);
  }

  final void hookConstructor(Class<?> owner, String parameters, Class<?> code) throws Unavailable {
    advice.put(Members.constructor(owner, parameters), code);
  }

  final Class<?> type(String className) throws Unavailable {
    return Members.type(className, loader);
  }

  /** Returns null if the hooks are on, and otherwise why not. */
  final String apply() {
    synchronized (APPLIED) {
      try {
        if (!APPLIED.contains(name)) {
          weave();
          arm();
          APPLIED.add(name);
        }
        return null;
      } catch (Unavailable | RuntimeException | LinkageError failure) {
        return Unavailable.reason(failure);
      }
    }
  }

  /** Puts the hooks in without arming them, which needs no running daemon. */
  final void weave() throws Unavailable {
    Instrumentation instrumentation = Premain.instrumentation();
    if (instrumentation == null) {
      throw new Unavailable(
          "the JVM has no -javaagent for ibis-shim.jar; `ibis enable` adds that in hadoop-env.sh");
    }
    plan();
    Weaver.weave(instrumentation, advice);
  }
}
