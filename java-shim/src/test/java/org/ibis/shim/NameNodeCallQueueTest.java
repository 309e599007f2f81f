package org.ibis.shim;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.util.concurrent.FutureTask;
import org.apache.hadoop.ipc.Schedulable;
import org.apache.hadoop.security.UserGroupInformation;
import org.junit.jupiter.api.Test;

final class NameNodeCallQueueTest {
  private static final class Call implements Schedulable {
    @Override
    public UserGroupInformation getUserGroupInformation() {
      return null;
    }

    @Override
    public int getPriorityLevel() {
      return 0;
    }
  }

  @Test
  void withoutTheLibraryItIsBoundedAndInOrder() throws Exception {
    NameNodeCallQueue<Call> queue = new NameNodeCallQueue<>(2);
    Call[] calls = {new Call(), new Call(), new Call()};
    queue.put(calls[0]);
    queue.add(calls[1]);
    assertThrows(IllegalStateException.class, () -> queue.add(calls[2]));
    assertFalse(queue.offer(calls[2], 10, MILLISECONDS));
    FutureTask<Boolean> reader = new FutureTask<>(() -> queue.offer(calls[2], 60, SECONDS));
    new Thread(reader).start();
    for (Call call : calls) {
      assertSame(call, queue.poll(60, SECONDS));
    }
    assertTrue(reader.get());
    assertNull(queue.poll(1, MILLISECONDS));
    assertEquals(0, queue.size());
  }

  @Test
  void hadoopHasEveryMemberThatIsReflectedOn() throws Exception {
    RpcCalls.check();
    assertTrue(RpcCalls.backOff().getCause().toString().contains("Server too busy"));
    assertEquals("", RpcCalls.contextOf(new Call()));
  }
}
