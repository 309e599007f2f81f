package org.ibis.shim;

import io.netty.channel.Channel;
import io.netty.channel.ChannelFuture;
import io.netty.channel.EventLoop;
import io.netty.channel.nio.NioEventLoopGroup;
import io.netty.util.concurrent.DefaultThreadFactory;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.TimeUnit;

/**
 * Event loops that serve one connection at a time. WebHDFS reads and writes blocks on its loop, so
 * on a shared one, a request that waits for its turn would hold up other users'. For woven code.
 */
@SuppressWarnings("FutureReturnValueIgnored") // Nothing waits for a loop's end, or its return.
public final class OwnLoops {
  /** Further connections share Hadoop's loops, as on stock. */
  private static final int MAX_LOOPS = 256;

  private static final int MAX_IDLE_LOOPS = 8;

  /** A handler closes its HDFS file in a task that is queued only after the connection's end. */
  private static final long AFTER_CLOSE_MILLIS = 10;

  private static volatile OwnLoops installed;

  private final NioEventLoopGroup shared;
  private final Set<EventLoop> all = new HashSet<>();
  private final Deque<EventLoop> idle = new ArrayDeque<>();

  private OwnLoops(NioEventLoopGroup shared) {
    this.shared = shared;
  }

  static void standInFor(Object group) {
    OwnLoops loops = new OwnLoops((NioEventLoopGroup) group);
    loops.shared.terminationFuture().addListener(ended -> loops.endAll());
    installed = loops;
  }

  /** Takes over a new connection of the web server's. Null leaves it to {@code group}. */
  public static ChannelFuture register(Object group, Channel channel) {
    OwnLoops loops = installed;
    EventLoop loop = loops == null || loops.shared != group ? null : loops.take();
    if (loop == null) {
      return null;
    }
    ChannelFuture registered = loop.register(channel);
    channel.closeFuture().addListener(closed -> loops.onClosed(loop));
    return registered;
  }

  private void onClosed(EventLoop loop) {
    if (!loop.isShuttingDown()) {
      loop.schedule(() -> giveBack(loop), AFTER_CLOSE_MILLIS, TimeUnit.MILLISECONDS);
    }
  }

  private synchronized EventLoop take() {
    if (shared.isShuttingDown()) {
      return null;
    }
    if (idle.isEmpty() && all.size() < MAX_LOOPS) {
      ThreadFactory threads = new DefaultThreadFactory("ibis-webhdfs", /* daemon= */ true);
      EventLoop loop = new NioEventLoopGroup(1, threads).next();
      all.add(loop);
      return loop;
    }
    return idle.poll();
  }

  private synchronized void giveBack(EventLoop loop) {
    idle.push(loop);
    if (idle.size() > MAX_IDLE_LOOPS) {
      EventLoop oldest = idle.removeLast();
      all.remove(oldest);
      end(oldest);
    }
  }

  private synchronized void endAll() {
    all.forEach(OwnLoops::end);
  }

  private static void end(EventLoop loop) {
    loop.parent().shutdownGracefully(0, 0, TimeUnit.SECONDS);
  }
}
