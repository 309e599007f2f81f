package org.ibis.shim;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.lang.reflect.Field;
import java.lang.reflect.Proxy;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.ha.HAServiceProtocol;
import org.apache.hadoop.ha.proto.HAServiceProtocolProtos.HAServiceProtocolService;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolClientSideTranslatorPB;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolPB;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolServerSideTranslatorPB;
import org.apache.hadoop.ipc.CallerContext;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.tools.GetUserMappingsProtocol;
import org.apache.hadoop.tools.proto.GetUserMappingsProtocolProtos.GetUserMappingsProtocolService;
import org.apache.hadoop.tools.protocolPB.GetUserMappingsProtocolClientSideTranslatorPB;
import org.apache.hadoop.tools.protocolPB.GetUserMappingsProtocolPB;
import org.apache.hadoop.tools.protocolPB.GetUserMappingsProtocolServerSideTranslatorPB;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** The queue and the real library in Hadoop's RPC server, whose calls end when the test says. */
final class CallQueueIT {
  private static final int HANDLERS = 4;
  private static final int CAPACITY = 8;
  private static final int STORM = 20;
  private static final String HEAVY = "mr_attempt_1_0001_m_000000_0";
  private static final String LIGHT = "mr_attempt_1_0002_m_000000_0";
  private static final String ANSWER =
      ("{'mode':'enforce','terms_tag':1,'terms':{'users':{},'default_weight':1,'queues':[],'jobs':["
              + "{'id':'application_1_0001','user':'ann','queue':'q','weight':1},"
              + "{'id':'application_1_0002','user':'ann','queue':'q','weight':1}]}}")
          .replace('\'', '"');

  private final Configuration conf = new Configuration();
  private final BlockingQueue<String> started = new LinkedBlockingQueue<>();
  private final Semaphore ends = new Semaphore(0);
  private final ExecutorService clients = Executors.newCachedThreadPool();
  private final ScheduledExecutorService broker = Executors.newSingleThreadScheduledExecutor();

  private RPC.Server server;
  private NameNodeCallQueue<?> queue;
  private long handle;

  @BeforeEach
  void configure() {
    System.load(System.getProperty("ibis.library"));
    conf.set("ipc.0.callqueue.impl", NameNodeCallQueue.class.getName());
    conf.setInt("ipc.server.handler.queue.size", CAPACITY / HANDLERS);
    RPC.setProtocolEngine(conf, HAServiceProtocolPB.class, ProtobufRpcEngine2.class);
    RPC.setProtocolEngine(conf, GetUserMappingsProtocolPB.class, ProtobufRpcEngine2.class);
  }

  @AfterEach
  void stop() {
    broker.shutdownNow();
    clients.shutdownNow();
    server.stop();
    CallBridge.close(handle);
  }

  @Test
  void withBackoffOnOnlyTheHeavyJobIsRefused() throws Exception {
    conf.setBoolean("ipc.0.backoff.enable", true);
    storm(CAPACITY);
  }

  @Test
  void otherwiseItsCallsWaitAndHoldUpNoReader() throws Exception {
    storm(STORM - (HANDLERS - 1));
  }

  /** {@code queued} of the storm's calls find room. */
  private void storm(int queued) throws Exception {
    start();
    List<Future<Boolean>> calls = new ArrayList<>();
    for (int count = 0; count < STORM; count++) {
      calls.add(call(HEAVY));
      if (count < HANDLERS - 1) {
        assertEquals(HEAVY, started.poll(60, SECONDS));
      }
    }
    int refused = STORM - (HANDLERS - 1) - queued;
    Eventually.holds(
        () -> queue.size() == queued && calls.stream().filter(Future::isDone).count() == refused,
        queue::size);

    new HAServiceProtocolClientSideTranslatorPB(
            address(), conf, NetUtils.getDefaultSocketFactory(conf), 60_000)
        .monitorHealth();
    calls.add(call(LIGHT));
    Eventually.holds(() -> queue.size() == queued + 1, queue::size);
    assertNull(started.poll());
    ends.release();
    assertEquals(LIGHT, started.poll(60, SECONDS));

    String report = CallBridge.report(handle, "nn", 1);
    for (String part :
        new String[] {
          "\"tenant\":\"daemons\"",
          "\"tenant\":\"application_1_0002\",\"user\":\"ann\",\"unconfirmed\":false",
          "{\"calls\":1,\"refused\":" + refused + ","
        }) {
      assertTrue(report.contains(part), report);
    }
    assertNotNull(CallBridge.answer(handle, "{}"));

    // As after a panic: the calls that wait are served without the library.
    CallBridge.close(handle);
    ends.release(STORM);
    int served = 0;
    for (Future<Boolean> call : calls) {
      served += call.get(60, SECONDS) ? 1 : 0;
    }
    assertEquals(STORM + 1 - refused, served);
    assertTrue(queue.isEmpty() && !queue.isAttached());
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void start() throws Exception {
    GetUserMappingsProtocol slow =
        context -> {
          started.add(context);
          ends.acquireUninterruptibly();
          return new String[0];
        };
    Class<?>[] types = {HAServiceProtocol.class};
    Object healthy = Proxy.newProxyInstance(types[0].getClassLoader(), types, (a, b, c) -> null);
    server =
        new RPC.Builder(conf)
            .setProtocol(GetUserMappingsProtocolPB.class)
            .setInstance(
                GetUserMappingsProtocolService.newReflectiveBlockingService(
                    new GetUserMappingsProtocolServerSideTranslatorPB(slow)))
            .setBindAddress("127.0.0.1")
            .setNumHandlers(HANDLERS)
            .build();
    server.addProtocol(
        RPC.RpcKind.RPC_PROTOCOL_BUFFER,
        HAServiceProtocolPB.class,
        HAServiceProtocolService.newReflectiveBlockingService(
            new HAServiceProtocolServerSideTranslatorPB((HAServiceProtocol) healthy)));
    server.start();
    Object manager = field(Server.class, "callQueue").get(server);
    Object current = field(manager.getClass(), "putRef").get(manager);
    queue = (NameNodeCallQueue<?>) ((AtomicReference<?>) current).get();
    Eventually.holds(() -> queue.handlers().count() == HANDLERS, queue.handlers()::count);

    handle = CallBridge.open(queue.capacity());
    CallBridge.tick(handle, HANDLERS, queue.handlers().takeCpuWaitNanos());
    assertNull(CallBridge.answer(handle, ANSWER));
    broker.scheduleWithFixedDelay(() -> CallBridge.answer(handle, ANSWER), 0, 200, MILLISECONDS);
    queue.attach(new CallOrder(handle));
  }

  /** Gives false if the call is told to back off. */
  private Future<Boolean> call(String context) throws IOException {
    GetUserMappingsProtocolPB proxy =
        RPC.getProxy(
            GetUserMappingsProtocolPB.class,
            RPC.getProtocolVersion(GetUserMappingsProtocolPB.class),
            address(),
            UserGroupInformation.createRemoteUser("ann"),
            conf,
            NetUtils.getDefaultSocketFactory(conf));
    return clients.submit(
        () -> {
          CallerContext.setCurrent(new CallerContext.Builder(context).build());
          try {
            new GetUserMappingsProtocolClientSideTranslatorPB(proxy).getGroupsForUser(context);
            return true;
          } catch (RemoteException refusal) {
            assertEquals("org.apache.hadoop.ipc.RetriableException", refusal.getClassName());
            assertTrue(refusal.toString().contains("Server too busy"));
            return false;
          }
        });
  }

  private InetSocketAddress address() {
    return server.getListenerAddress();
  }

  private static Field field(Class<?> type, String name) throws NoSuchFieldException {
    Field field = type.getDeclaredField(name);
    field.setAccessible(true);
    return field;
  }
}
