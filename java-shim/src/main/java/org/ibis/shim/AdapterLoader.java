package org.ibis.shim;

import java.io.IOException;
import java.io.InputStream;
import java.util.function.Consumer;
import java.util.function.Function;
import net.bytebuddy.jar.asm.ClassReader;
import net.bytebuddy.jar.asm.ClassWriter;
import net.bytebuddy.jar.asm.commons.ClassRemapper;
import net.bytebuddy.jar.asm.commons.Remapper;
import net.bytebuddy.utility.OpenedClassReader;

/**
 * Makes a copy of a Netty adapter for one shuffle server. A server may have a class loader of its
 * own, and Spark's carries Netty under another package name.
 */
final class AdapterLoader extends ClassLoader {
  private static final String SHIM = "org.ibis.shim.";
  private static final String NETTY_4 = "io/netty/";

  private final String adapterPackage;
  private final String nettyPrefix;

  /**
   * Loads nothing yet.
   *
   * @param netty any of the Netty classes that the server uses
   */
  AdapterLoader(Class<?> netty) {
    super(netty.getClassLoader());
    String name = netty.getName().replace('.', '/');
    int relocated = name.indexOf(NETTY_4);
    adapterPackage = SHIM + (relocated < 0 ? "netty3." : "netty4.");
    nettyPrefix = name.substring(0, Math.max(0, relocated));
  }

  /** Calls one of the adapter's factories, which also proves that the adapter links. */
  @SuppressWarnings("unchecked") // Each factory is declared to return this type.
  Consumer<Object> fitter(String factory, Function<Object, Segment> segments) throws Unavailable {
    try {
      return (Consumer<Object>)
          loadClass(adapterPackage + "Valve")
              .getMethod(factory, Function.class)
              .invoke(null, segments);
    } catch (ReflectiveOperationException | LinkageError unfit) {
      throw new Unavailable("the shuffle server's Netty is not a supported one: " + unfit);
    }
  }

  @Override
  protected synchronized Class<?> loadClass(String name, boolean resolve)
      throws ClassNotFoundException {
    if (name.startsWith(adapterPackage)) {
      Class<?> loaded = findLoadedClass(name);
      return loaded != null ? loaded : copy(name);
    }
    return name.startsWith(SHIM)
        ? AdapterLoader.class.getClassLoader().loadClass(name)
        : super.loadClass(name, resolve);
  }

  private Class<?> copy(String name) throws ClassNotFoundException {
    String resource = "/" + name.replace('.', '/') + ".class";
    try (InputStream original = AdapterLoader.class.getResourceAsStream(resource)) {
      byte[] bytes = relocate(original, nettyPrefix);
      return defineClass(name, bytes, 0, bytes.length);
    } catch (IOException missing) {
      throw new ClassNotFoundException(name, missing);
    }
  }

  /** The class, with {@code prefix} put before the name of each Netty 4 class in it. */
  static byte[] relocate(InputStream classFile, String prefix) throws IOException {
    Remapper remapper =
        new Remapper(OpenedClassReader.ASM_API) {
          @Override
          public String map(String type) {
            return type.startsWith(NETTY_4) ? prefix + type : type;
          }
        };
    ClassWriter writer = new ClassWriter(0);
    new ClassReader(classFile).accept(new ClassRemapper(writer, remapper), 0);
    return writer.toByteArray();
  }
}
