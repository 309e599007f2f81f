package org.ibis.shim.netty4;

import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelFutureListener;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelOutboundHandlerAdapter;
import io.netty.channel.ChannelPipeline;
import io.netty.channel.ChannelPromise;
import io.netty.channel.DefaultFileRegion;
import io.netty.handler.stream.ChunkedInput;
import io.netty.util.ReferenceCountUtil;
import java.nio.channels.FileChannel;
import java.util.concurrent.RejectedExecutionException;
import java.util.function.Consumer;
import java.util.function.Function;
import org.ibis.shim.Outbox;
import org.ibis.shim.Segment;
import org.ibis.shim.Wire;

/** Puts a connection's writes through an {@link Outbox}. */
@SuppressWarnings("FutureReturnValueIgnored") // Every outcome reaches a promise or a listener.
public final class Valve extends ChannelOutboundHandlerAdapter implements Wire<Valve.Write> {
  private static final String NAME = "ibis";

  /** A message that is kept back, and its promise. */
  public static final class Write {
    private final Object message;
    private final ChannelPromise promise;

    private Write(Object message, ChannelPromise promise) {
      this.message = message;
      this.promise = promise;
    }
  }

  /** Marks a message as this valve's own, on its way here from the end of the pipeline. */
  private static final class Slice {
    final Object message;

    Slice(Object message) {
      this.message = message;
    }
  }

  /** Unlike its superclass, it leaves the file open. */
  private static final class BorrowedRegion extends DefaultFileRegion {
    BorrowedRegion(FileChannel file, long position, long count) {
      super(file, position, count);
    }

    @Override
    protected void deallocate() {}
  }

  private final Function<Object, Segment> segments;

  /** Whether the server blocks a thread, which all jobs share, until each write is done. */
  private final boolean senderBlocks;

  private final Outbox<Write> outbox = new Outbox<>(this);
  private volatile ChannelHandlerContext context;

  private Valve(Function<Object, Segment> segments, boolean senderBlocks) {
    this.segments = segments;
    this.senderBlocks = senderBlocks;
  }

  /** What fits a valve to each channel of MapReduce's server. */
  public static Consumer<Object> forMapReduce(Function<Object, Segment> segments) {
    return channel -> ((Channel) channel).pipeline().addLast(NAME, new Valve(segments, false));
  }

  /** What fits a valve, once, between the context of Spark's encoder and any encryption. */
  public static Consumer<Object> forSpark(Function<Object, Segment> segments) {
    return context -> {
      ChannelHandlerContext encoder = (ChannelHandlerContext) context;
      ChannelPipeline pipeline = encoder.pipeline();
      if (pipeline.get(NAME) == null && encoder.channel().isActive()) {
        boolean senderBlocks = pipeline.get("chunkFetchHandler") != null;
        pipeline.addBefore(encoder.name(), NAME, new Valve(segments, senderBlocks));
      }
    };
  }

  @Override
  public void handlerAdded(ChannelHandlerContext given) {
    context = given;
  }

  @Override
  public void write(ChannelHandlerContext given, Object message, ChannelPromise promise) {
    if (message instanceof Slice) {
      given.write(((Slice) message).message, promise);
      return;
    }
    Write write = new Write(message, senderBlocks ? unheardPromise() : promise);
    if (!outbox.offer(write, segments.apply(message))) {
      given.write(message, promise);
    } else if (senderBlocks) {
      promise.trySuccess();
    }
  }

  private ChannelPromise unheardPromise() {
    return context.newPromise().addListener(ChannelFutureListener.CLOSE_ON_FAILURE);
  }

  @Override
  public void pass(Write write) {
    // Its own flush has gone by.
    context.writeAndFlush(write.message, write.promise);
  }

  @Override
  public void send(FileChannel file, long position, long count, Consumer<Throwable> done) {
    sendSlice(new BorrowedRegion(file, position, count), done);
  }

  @Override
  public void send(byte[] bytes, Consumer<Throwable> done) {
    sendSlice(Unpooled.wrappedBuffer(bytes), done);
  }

  /** Spark closes a connection on which its idle timer, further up, has seen no write end. */
  private void sendSlice(Object message, Consumer<Throwable> done) {
    context
        .channel()
        .writeAndFlush(new Slice(message))
        .addListener(written -> done.accept(written.cause()));
  }

  @Override
  public void sendHeader(Segment segment) {
    if (segment.header() != null) {
      context.write(Unpooled.copiedBuffer((ByteBuf) segment.header()), unheardPromise());
    }
  }

  @Override
  public void finish(Write write, Throwable failure) {
    if (write.message instanceof ChunkedInput) {
      try {
        ((ChunkedInput<?>) write.message).close();
      } catch (Exception ignored) {
        // As on stock, a file that was only read cannot fail a fetch by closing.
      }
    } else {
      ReferenceCountUtil.safeRelease(write.message);
    }
    if (failure == null) {
      write.promise.trySuccess();
    } else {
      write.promise.tryFailure(failure);
    }
  }

  @Override
  public void execute(Runnable task) {
    try {
      context.executor().execute(task);
    } catch (RejectedExecutionException stopped) {
      // The server has stopped, having closed its connections first.
    }
  }

  @Override
  public void whenClosed(Runnable task) {
    context.channel().closeFuture().addListener(closed -> task.run());
  }

  @Override
  public void disconnect() {
    context.close();
  }
}
