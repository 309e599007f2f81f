package org.ibis.shim;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Collectors;

/** Finds Hadoop's classes and members by exact shape, without initialising any class. */
final class Members {
  private Members() {}

  static Class<?> type(String name) throws Unavailable {
    try {
      return Class.forName(name, false, Members.class.getClassLoader());
    } catch (ClassNotFoundException | LinkageError missing) {
      throw mismatch("class " + name);
    }
  }

  /** The instance field declared as, for example, {@code "long offset"}. */
  static Field field(Class<?> owner, String declaration) throws Unavailable {
    for (Field field : owner.getDeclaredFields()) {
      if (!Modifier.isStatic(field.getModifiers())
          && declaration.equals(field.getType().getSimpleName() + " " + field.getName())) {
        return field;
      }
    }
    throw mismatch("field `" + declaration + "` in " + owner.getSimpleName());
  }

  /** The instance method declared as, for example, {@code "int read(byte[], int, int)"}. */
  static Method method(Class<?> owner, String declaration) throws Unavailable {
    List<Method> methods = new ArrayList<>(Arrays.asList(owner.getDeclaredMethods()));
    if (owner.isInterface()) {
      methods.addAll(Arrays.asList(owner.getMethods()));
    }
    for (Method method : methods) {
      if (!Modifier.isStatic(method.getModifiers()) && declaration.equals(describe(method))) {
        return method;
      }
    }
    throw mismatch("method `" + declaration + "` in " + owner.getSimpleName());
  }

  /** As {@link #method}, for one that the shim calls from outside Hadoop's package. */
  static void callable(Class<?> owner, String declaration) throws Unavailable {
    int modifiers = method(owner, declaration).getModifiers() & owner.getModifiers();
    if (!Modifier.isPublic(modifiers)) {
      throw mismatch("public method `" + declaration + "` in " + owner.getSimpleName());
    }
  }

  private static String describe(Method method) {
    String parameters =
        Arrays.stream(method.getParameterTypes())
            .map(Class::getSimpleName)
            .collect(Collectors.joining(", ", "(", ")"));
    return method.getReturnType().getSimpleName() + " " + method.getName() + parameters;
  }

  private static Unavailable mismatch(String member) {
    return new Unavailable(
        "this Hadoop's classes do not match those of 3.3.6 and 3.4.2: there is no " + member);
  }
}
