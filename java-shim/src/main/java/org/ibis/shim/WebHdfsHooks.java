package org.ibis.shim;

import io.netty.channel.Channel;
import io.netty.channel.ChannelFuture;
import java.lang.reflect.Field;
import net.bytebuddy.asm.Advice;

/** Gives each connection to the DataNode's web server an event loop of its own. */
final class WebHdfsHooks extends DataNodeHooks {
  private Field server;
  private Field workers;

  WebHdfsHooks() {
    super("webhdfs");
  }

  @Override
  void planOwn() throws Unavailable {
    server = Members.field(datanode("DataNode"), "DatanodeHttpServer httpServer");
    workers = Members.field(datanode("web.DatanodeHttpServer"), "EventLoopGroup workerGroup");
    server.setAccessible(true);
    workers.setAccessible(true);
    Members.type("io.netty.channel.nio.NioEventLoopGroup");
    hook(
        Members.type("io.netty.channel.MultithreadEventLoopGroup"),
        "ChannelFuture register(Channel)",
        Register.class);
  }

  @Override
  void arm() {
    try {
      OwnLoops.standInFor(workers.get(server.get(DataNodePlugin.node())));
    } catch (IllegalAccessException refused) {
      throw new IllegalStateException(refused);
    }
  }

  static final class Register {
    private Register() {}

    @Advice.OnMethodEnter(skipOn = Advice.OnNonDefaultValue.class, suppress = Throwable.class)
    static ChannelFuture enter(@Advice.This Object group, @Advice.Argument(0) Channel channel) {
      return OwnLoops.register(group, channel);
    }

    @Advice.OnMethodExit(suppress = Throwable.class)
    @SuppressWarnings("UnusedVariable") // Assigning to `result` sets what the method returns.
    static void exit(
        @Advice.Enter ChannelFuture registered,
        @Advice.Return(readOnly = false) ChannelFuture result) {
      if (registered != null) {
        result = registered;
      }
    }
  }
}
