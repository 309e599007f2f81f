package org.ibis.shim;

import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.reflect.AccessibleObject;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import java.util.function.ToIntBiFunction;
import org.apache.hadoop.ipc.CallerContext;
import org.apache.hadoop.ipc.ProcessingDetails;
import org.apache.hadoop.ipc.Schedulable;
import org.apache.hadoop.security.UserGroupInformation;

/** What a call queue needs to know of Hadoop's calls, most of which is private to its package. */
final class RpcCalls {
  private static final String IPC = "org.apache.hadoop.ipc.";
  private static final int MAX_NAME_CHARS = 128;

  private RpcCalls() {}

  /** Fails to load unless this Hadoop has every member. */
  private static final class Found {
    static final Class<?> CALL;
    static final Class<?> RPC_CALL;
    static final Class<?> REQUEST;
    static final MethodHandle DETAILS_OF;
    static final MethodHandle REQUEST_OF;
    static final MethodHandle HEADER_OF;
    static final MethodHandle PROTOCOL_OF;
    static final MethodHandle METHOD_OF;
    static final RuntimeException BACK_OFF;

    static {
      try {
        CALL = Class.forName(IPC + "Server$Call");
        RPC_CALL = Class.forName(IPC + "Server$RpcCall");
        REQUEST = Class.forName(IPC + "ProtobufRpcEngine2$RpcProtobufRequest");
        Method header = REQUEST.getDeclaredMethod("getRequestHeader");
        Field request = open(RPC_CALL.getDeclaredField("rpcRequest"));
        REQUEST_OF = loose(MethodHandles.lookup().unreflectGetter(request));
        DETAILS_OF = getter(CALL.getDeclaredMethod("getProcessingDetails"));
        HEADER_OF = getter(header);
        PROTOCOL_OF = getter(header.getReturnType().getMethod("getDeclaringClassProtocolName"));
        METHOD_OF = getter(header.getReturnType().getMethod("getMethodName"));
        Class<?> overflow = Class.forName(IPC + "CallQueueManager$CallQueueOverflowException");
        BACK_OFF = (RuntimeException) open(overflow.getDeclaredField("KEEPALIVE")).get(null);
      } catch (ReflectiveOperationException missing) {
        throw new IllegalStateException(missing);
      }
    }

    private static <T extends AccessibleObject> T open(T member) {
      member.setAccessible(true);
      return member;
    }

    private static MethodHandle getter(Method method) throws IllegalAccessException {
      return loose(MethodHandles.lookup().unreflect(open(method)));
    }

    private static MethodHandle loose(MethodHandle getter) {
      return getter.asType(MethodType.genericMethodType(1));
    }
  }

  /** Must have passed before any other method is called. */
  static void check() throws Unavailable {
    try {
      Objects.requireNonNull(backOff());
    } catch (LinkageError failure) {
      Throwable cause = failure.getCause() == null ? failure : failure.getCause();
      throw new Unavailable("this Hadoop's RPC server does not match: " + cause);
    }
  }

  /** Has the server tell the client to try again, and keep its connection. */
  static RuntimeException backOff() {
    return Found.BACK_OFF;
  }

  /** The effective user, so a service that impersonates its caller charges the caller. */
  static String userOf(Schedulable call) {
    UserGroupInformation user = call.getUserGroupInformation();
    return user == null ? "" : user.getShortUserName();
  }

  static String contextOf(Schedulable call) {
    // Schedulable's own method throws.
    CallerContext context = Found.CALL.isInstance(call) ? call.getCallerContext() : null;
    return context == null ? "" : context.getContext();
  }

  /** Applies {@code function} to the call's protocol and method, if it has them. */
  static int withMethod(Object call, ToIntBiFunction<String, String> function, int otherwise) {
    try {
      Object request = Found.RPC_CALL.isInstance(call) ? Found.REQUEST_OF.invokeExact(call) : null;
      if (!Found.REQUEST.isInstance(request)) {
        return otherwise;
      }
      // The request keeps the header, so its handler does not parse it again.
      Object header = Found.HEADER_OF.invokeExact(request);
      Object protocol = Found.PROTOCOL_OF.invokeExact(header);
      Object method = Found.METHOD_OF.invokeExact(header);
      return function.applyAsInt(
          Text.clip((String) protocol, MAX_NAME_CHARS), Text.clip((String) method, MAX_NAME_CHARS));
    } catch (Throwable malformed) {
      // Its handler tells the client.
      return otherwise;
    }
  }

  /** How long a call that has run waited for the namesystem's lock. */
  static long lockWaitNanos(Object call) {
    try {
      if (!Found.CALL.isInstance(call)) {
        return 0;
      }
      Object details = Found.DETAILS_OF.invokeExact(call);
      return ((ProcessingDetails) details)
          .get(ProcessingDetails.Timing.LOCKWAIT, TimeUnit.NANOSECONDS);
    } catch (Throwable strange) {
      return 0;
    }
  }
}
