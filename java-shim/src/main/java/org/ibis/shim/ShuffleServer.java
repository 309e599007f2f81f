package org.ibis.shim;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.function.Function;
import net.bytebuddy.asm.Advice;

/** Where the code woven into a shuffle server finds its adapter. Not for other callers. */
public final class ShuffleServer {
  /** By the server's class that has the hook. */
  private static final Map<Class<?>, Consumer<Object>> FITTERS = new ConcurrentHashMap<>();

  private ShuffleServer() {}

  static void arm(Class<?> hooked, Consumer<Object> fitter) {
    FITTERS.put(hooked, fitter);
  }

  /** Fits a valve to a connection, which is in the form that the server's adapter takes. */
  public static void fit(Class<?> hooked, Object connection) {
    try {
      Consumer<Object> fitter = FITTERS.get(hooked);
      if (fitter != null) {
        fitter.accept(connection);
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  /** Reads a server's messages by reflection. */
  interface Segments extends Function<Object, Segment> {
    /** Null unless the message sends part of a file. */
    Segment read(Object message) throws Exception;

    @Override
    default Segment apply(Object message) {
      try {
        return read(message);
      } catch (Exception fault) {
        Faults.report(fault);
        return null;
      }
    }
  }

  static final class Result {
    private Result() {}

    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(@Advice.Origin Class<?> hooked, @Advice.Return Object connection) {
      ShuffleServer.fit(hooked, connection);
    }
  }

  static final class FirstArgument {
    private FirstArgument() {}

    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(@Advice.Origin Class<?> hooked, @Advice.Argument(0) Object connection) {
      ShuffleServer.fit(hooked, connection);
    }
  }
}
