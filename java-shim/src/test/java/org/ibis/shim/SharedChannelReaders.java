package org.ibis.shim;

import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Paths;
import java.security.PrivilegedExceptionAction;
import java.util.Arrays;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.client.impl.DfsClientConf;
import org.apache.hadoop.security.UserGroupInformation;

/**
 * Reads a file through one channel, as Hadoop's short-circuit cache would, as each user in turn.
 */
final class SharedChannelReaders {
  private SharedChannelReaders() {}

  /** Takes the file, and then the users. */
  public static void main(String[] arguments) throws Exception {
    // Making a client's settings shows the shim where Hadoop is.
    System.out.println(new DfsClientConf(new Configuration()).getTaskId());
    try (FileChannel block = FileChannel.open(Paths.get(arguments[0]))) {
      PrivilegedExceptionAction<Integer> read =
          () -> ShortCircuitReads.read(block, ByteBuffer.allocate((int) block.size()), 0);
      for (String user : Arrays.copyOfRange(arguments, 1, arguments.length)) {
        UserGroupInformation.createRemoteUser(user).doAs(read);
      }
    }
  }
}
