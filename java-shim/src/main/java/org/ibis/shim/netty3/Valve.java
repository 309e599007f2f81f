package org.ibis.shim.netty3;

import java.nio.channels.FileChannel;
import java.util.function.Consumer;
import java.util.function.Function;
import org.ibis.shim.Outbox;
import org.ibis.shim.Segment;
import org.ibis.shim.Wire;
import org.jboss.netty.buffer.ChannelBuffers;
import org.jboss.netty.channel.ChannelFuture;
import org.jboss.netty.channel.ChannelHandlerContext;
import org.jboss.netty.channel.ChannelPipeline;
import org.jboss.netty.channel.Channels;
import org.jboss.netty.channel.DefaultFileRegion;
import org.jboss.netty.channel.MessageEvent;
import org.jboss.netty.channel.SimpleChannelDownstreamHandler;
import org.jboss.netty.handler.stream.ChunkedInput;

/** Puts a connection's writes through an {@link Outbox}. */
public final class Valve extends SimpleChannelDownstreamHandler implements Wire<MessageEvent> {
  private final Function<Object, Segment> segments;
  private final Outbox<MessageEvent> outbox = new Outbox<>(this);
  private volatile ChannelHandlerContext context;

  private Valve(Function<Object, Segment> segments) {
    this.segments = segments;
  }

  /** What fits a valve to each pipeline that MapReduce's server makes. */
  public static Consumer<Object> forMapReduce(Function<Object, Segment> segments) {
    return pipeline -> ((ChannelPipeline) pipeline).addLast("ibis", new Valve(segments));
  }

  @Override
  public void writeRequested(ChannelHandlerContext given, MessageEvent write) {
    context = given;
    if (!outbox.offer(write, segments.apply(write.getMessage()))) {
      pass(write);
    }
  }

  @Override
  public void pass(MessageEvent write) {
    context.sendDownstream(write);
  }

  @Override
  public void send(FileChannel file, long position, long count, Consumer<Throwable> done) {
    write(new DefaultFileRegion(file, position, count, false), done);
  }

  @Override
  public void send(byte[] bytes, Consumer<Throwable> done) {
    write(ChannelBuffers.wrappedBuffer(bytes), done);
  }

  private void write(Object message, Consumer<Throwable> done) {
    ChannelFuture future = Channels.future(context.getChannel());
    future.addListener(written -> done.accept(written.getCause()));
    Channels.write(context, future, message);
  }

  @Override
  public void sendHeader(Segment segment) {
    // MapReduce's headers are messages of their own.
  }

  @Override
  public void finish(MessageEvent write, Throwable failure) {
    // The server's own listener closes a file region.
    if (write.getMessage() instanceof ChunkedInput) {
      try {
        ((ChunkedInput) write.getMessage()).close();
      } catch (Exception ignored) {
        // As on stock, a file that was only read cannot fail a fetch by closing.
      }
    }
    if (failure == null) {
      write.getFuture().setSuccess();
    } else {
      write.getFuture().setFailure(failure);
    }
  }

  @Override
  public void execute(Runnable task) {
    context.getPipeline().execute(task);
  }

  @Override
  public void whenClosed(Runnable task) {
    context.getChannel().getCloseFuture().addListener(closed -> task.run());
  }

  @Override
  public void disconnect() {
    context.getChannel().close();
  }
}
