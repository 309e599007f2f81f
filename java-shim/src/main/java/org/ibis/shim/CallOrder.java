package org.ibis.shim;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.ToIntBiFunction;
import org.apache.hadoop.ipc.Schedulable;

/** One queue in the native library. It remembers its answers, so that few strings cross. */
final class CallOrder {
  private static final int MAX_USER_CHARS = 256;
  private static final int MAX_CONTEXT_CHARS = 512;

  private final long handle;
  private final Answers callers;
  private final Answers lanes = new Answers(CallBridge::lane);

  CallOrder(long handle) {
    this.handle = handle;
    callers = new Answers((user, context) -> CallBridge.identify(handle, user, context));
  }

  long handle() {
    return handle;
  }

  int callerOf(Schedulable call) {
    try {
      String user = Text.clip(RpcCalls.userOf(call), MAX_USER_CHARS);
      return callers.applyAsInt(user, Text.clip(RpcCalls.contextOf(call), MAX_CONTEXT_CHARS));
    } catch (RuntimeException strange) {
      return CallBridge.UNKNOWN;
    }
  }

  int laneOf(Schedulable call) {
    return RpcCalls.withMethod(call, lanes, CallBridge.UNKNOWN);
  }

  /** Due each second. */
  void forget() {
    callers.clear();
    lanes.clear();
  }

  /** A bounded memory of a function's results. A Router gives each call a context of its own. */
  private static final class Answers implements ToIntBiFunction<String, String> {
    private static final int MAX_ENTRIES = 20_000;

    private final ToIntBiFunction<String, String> function;
    private final Map<String, Map<String, Integer>> known = new ConcurrentHashMap<>();
    private final AtomicInteger entries = new AtomicInteger();

    Answers(ToIntBiFunction<String, String> function) {
      this.function = function;
    }

    @Override
    public int applyAsInt(String first, String second) {
      Map<String, Integer> answers = known.get(first);
      Integer answer = answers == null ? null : answers.get(second);
      if (answer == null) {
        answer = function.applyAsInt(first, second);
        if (entries.incrementAndGet() <= MAX_ENTRIES) {
          known.computeIfAbsent(first, any -> new ConcurrentHashMap<>()).put(second, answer);
        }
      }
      return answer;
    }

    void clear() {
      known.clear();
      entries.set(0);
    }
  }
}
