import java.util.EnumSet;
import java.util.Random;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;

/**
 * Threads that each write a file of one block, wait until every replica is on its disk, and write
 * it anew, over and over. The arguments are the threads, the replicas, a block's bytes and the most
 * bytes in all.
 */
public final class BlockWriters {
  private static final AtomicLong WRITTEN = new AtomicLong();

  private BlockWriters() {}

  public static void main(String[] arguments) throws Exception {
    FileSystem hdfs = FileSystem.get(new Configuration());
    short replicas = Short.parseShort(arguments[1]);
    byte[] block = new byte[Integer.parseInt(arguments[2])];
    new Random(1).nextBytes(block);
    for (int index = 0; index < Integer.parseInt(arguments[0]); index++) {
      Path file = new Path("/block-writers/" + index);
      Thread writer = new Thread(() -> keepWriting(hdfs, file, replicas, block));
      writer.setDaemon(true);
      writer.start();
    }
    while (WRITTEN.get() < Long.parseLong(arguments[3])) {
      System.out.println("Written " + WRITTEN.get() + " bytes");
      Thread.sleep(50);
    }
  }

  private static void keepWriting(FileSystem hdfs, Path file, short replicas, byte[] block) {
    EnumSet<CreateFlag> flags =
        EnumSet.of(CreateFlag.CREATE, CreateFlag.OVERWRITE, CreateFlag.SYNC_BLOCK);
    FsPermission mode = FsPermission.getFileDefault();
    try {
      while (true) {
        try (FSDataOutputStream out =
            hdfs.create(file, mode, flags, 1 << 16, replicas, block.length, null)) {
          out.write(block);
        }
        WRITTEN.addAndGet(block.length);
      }
    } catch (Exception failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }
}
