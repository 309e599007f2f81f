package org.ibis.shim;

import java.io.FileDescriptor;
import java.io.RandomAccessFile;
import java.lang.reflect.Field;
import java.nio.channels.FileChannel;
import java.util.function.Consumer;
import org.apache.hadoop.io.ReadaheadPool;

/** The hook on MapReduce's shuffle handler, which runs on Netty 3 in Hadoop 3.3 and on 4 since. */
final class MapReduceShuffleHooks extends HookGroup {
  private static final String MAPRED = "org.apache.hadoop.mapred.";
  static final String SERVER = MAPRED + "ShuffleHandler";

  private Class<?> initializer;
  private Consumer<Object> fitter;

  MapReduceShuffleHooks(String name, ClassLoader loader) {
    super(name, loader);
  }

  @Override
  void plan() throws Unavailable {
    Class<?> region = type(MAPRED + "FadvisedFileRegion");
    Class<?> chunks = type(MAPRED + "FadvisedChunkedFile");
    if (region.getSuperclass().getName().startsWith("org.jboss.")) {
      initializer = type(SERVER + "$HttpPipelineFactory");
      hook(initializer, "ChannelPipeline getPipeline()", ShuffleServer.Result.class);
    } else {
      initializer = type(MAPRED + "ShuffleChannelInitializer");
      hook(initializer, "void initChannel(SocketChannel)", ShuffleServer.FirstArgument.class);
    }
    Members.callable(
        type("org.apache.hadoop.io.ReadaheadPool"),
        "ReadaheadRequest readaheadStream(String, FileDescriptor, long, long, long,"
            + " ReadaheadRequest)");
    Regions regions = new Regions(region);
    Chunks encrypted = new Chunks(chunks);
    ShuffleServer.Segments segments =
        message -> {
          if (message.getClass() == region) {
            return regions.read(message);
          }
          return message.getClass() == chunks ? encrypted.read(message) : null;
        };
    fitter = new AdapterLoader(region.getSuperclass()).fitter("forMapReduce", segments);
  }

  @Override
  void arm() {
    ShuffleServer.arm(initializer, fitter);
  }

  /** The fields that both kinds of message have. */
  private static class Fadvised {
    private final Field path;
    private final Field descriptor;
    private final Field readaheadPool;
    private final Field readaheadBytes;

    Fadvised(Class<?> type) throws Unavailable {
      path = Members.readable(type, "String identifier");
      descriptor = Members.readable(type, "FileDescriptor fd");
      readaheadPool = Members.readable(type, "ReadaheadPool readaheadPool");
      readaheadBytes = Members.readable(type, "int readaheadLength");
    }

    final Segment segment(Object message, FileChannel file, long start, long end, boolean ahead)
        throws IllegalAccessException {
      return new Segment((String) path.get(message), start, end)
          .inOpenFile(file, (FileDescriptor) descriptor.get(message))
          .withReadahead(
              ahead ? (ReadaheadPool) readaheadPool.get(message) : null,
              readaheadBytes.getInt(message));
    }
  }

  /** What a plain connection sends. */
  private static final class Regions extends Fadvised {
    private final Field file;
    private final Field position;
    private final Field count;
    private final Field zeroCopy;
    private final Field bufferBytes;

    Regions(Class<?> type) throws Unavailable {
      super(type);
      file = Members.readable(type, "FileChannel fileChannel");
      position = Members.readable(type, "long position");
      count = Members.readable(type, "long count");
      zeroCopy = Members.readable(type, "boolean shuffleTransferToAllowed");
      bufferBytes = Members.readable(type, "int shuffleBufferSize");
    }

    Segment read(Object message) throws IllegalAccessException {
      long start = position.getLong(message);
      long end = start + count.getLong(message);
      return segment(message, (FileChannel) file.get(message), start, end, true)
          .copiedIn(zeroCopy.getBoolean(message) ? 0 : bufferBytes.getInt(message));
    }
  }

  /** What an encrypted connection sends. */
  private static final class Chunks extends Fadvised {
    private final Field file;
    private final Field start;
    private final Field end;
    private final Field chunkBytes;
    private final Field readsAhead;

    Chunks(Class<?> type) throws Unavailable {
      super(type);
      readsAhead = Members.readable(type, "boolean manageOsCache");
      file = Members.readable(type.getSuperclass(), "RandomAccessFile file");
      start = Members.readable(type.getSuperclass(), "long startOffset");
      end = Members.readable(type.getSuperclass(), "long endOffset");
      chunkBytes = Members.readable(type.getSuperclass(), "int chunkSize");
    }

    Segment read(Object message) throws IllegalAccessException {
      FileChannel channel = ((RandomAccessFile) file.get(message)).getChannel();
      boolean ahead = readsAhead.getBoolean(message);
      return segment(message, channel, start.getLong(message), end.getLong(message), ahead)
          .copiedIn(chunkBytes.getInt(message));
    }
  }
}
