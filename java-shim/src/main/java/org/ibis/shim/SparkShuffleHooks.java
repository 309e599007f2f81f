package org.ibis.shim;

import java.io.File;
import java.lang.reflect.Field;
import java.util.function.Consumer;

/** The hook on Spark's external shuffle service. */
final class SparkShuffleHooks extends HookGroup {
  private static final String NETWORK = "org.apache.spark.network.";
  static final String SERVER = NETWORK + "TransportContext";

  private Class<?> encoder;
  private Consumer<Object> fitter;

  SparkShuffleHooks(String name, ClassLoader loader) {
    super(name, loader);
  }

  @Override
  void plan() throws Unavailable {
    // Not where connections are set up: executors reconnect to a restarted NodeManager before the
    // hooks are in, and then stay.
    encoder = type(NETWORK + "protocol.MessageEncoder");
    String declaration = "void encode(ChannelHandlerContext, Message, List)";
    hook(encoder, declaration, ShuffleServer.FirstArgument.class);
    Class<?> context = Members.method(encoder, declaration).getParameterTypes()[0];
    fitter = new AdapterLoader(context).fitter("forSpark", segments());
  }

  private ShuffleServer.Segments segments() throws Unavailable {
    Class<?> encoded = type(NETWORK + "protocol.MessageWithHeader");
    Field header = Members.readable(encoded, "ByteBuf header");
    Field body = Members.readable(encoded, "ManagedBuffer managedBuffer");
    Class<?> fileSegment = type(NETWORK + "buffer.FileSegmentManagedBuffer");
    Field file = Members.readable(fileSegment, "File file");
    Field offset = Members.readable(fileSegment, "long offset");
    Field length = Members.readable(fileSegment, "long length");
    return message -> {
      Object block = encoded.isInstance(message) ? body.get(message) : null;
      if (!fileSegment.isInstance(block)) {
        return null;
      }
      long start = offset.getLong(block);
      return new Segment(((File) file.get(block)).getPath(), start, start + length.getLong(block))
          .withHeader(header.get(message));
    };
  }

  @Override
  void arm() {
    ShuffleServer.arm(encoder, fitter);
  }
}
