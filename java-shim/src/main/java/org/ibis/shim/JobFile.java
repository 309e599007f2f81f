package org.ibis.shim;

import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.URISyntaxException;
import java.nio.ByteBuffer;
import java.security.PrivilegedExceptionAction;
import java.util.Map;
import javax.xml.stream.XMLStreamException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.security.Credentials;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.api.records.LocalResource;

/** The job.xml that a MapReduce client left for its ApplicationMaster. */
final class JobFile {
  static final String RESOURCE = "job.xml";

  /** Most are 250 KiB. Hive and Pig put plans of a few MiB in theirs. */
  private static final int MAX_BYTES = 16 << 20;

  private JobFile() {}

  /** Reads it with the rights of the application's user, and no others. */
  static Map<String, String> read(ContainerLaunchContext launch, String user, Configuration conf)
      throws Unavailable, IOException, InterruptedException {
    Path path = locate(launch.getLocalResources().get(RESOURCE), conf);
    UserGroupInformation owner = UserGroupInformation.createRemoteUser(user);
    owner.addCredentials(credentials(launch.getTokens()));
    byte[] bytes;
    try {
      bytes = owner.doAs((PrivilegedExceptionAction<byte[]>) () -> fetch(path, conf));
    } finally {
      // Hadoop caches file systems by this object, so only ours are closed.
      FileSystem.closeAllForUGI(owner);
    }
    if (bytes == null) {
      throw new Unavailable(path + " is not a file of 1 to " + MAX_BYTES + " bytes");
    }
    try {
      return JobXml.settings(new ByteArrayInputStream(bytes));
    } catch (XMLStreamException | RuntimeException malformed) {
      throw new Unavailable(path + ": " + malformed.getMessage());
    }
  }

  /** Other file systems would be read with the ResourceManager's own files, keys or network. */
  private static Path locate(LocalResource resource, Configuration conf) throws Unavailable {
    Path path;
    try {
      path = resource.getResource().toPath();
    } catch (URISyntaxException | RuntimeException malformed) {
      throw new Unavailable("its address is malformed: " + malformed);
    }
    String scheme = path.toUri().getScheme();
    if (scheme == null
        || scheme.equals("hdfs")
        || scheme.equals("viewfs")
        || scheme.equals(FileSystem.getDefaultUri(conf).getScheme())) {
      return path;
    }
    throw new Unavailable(path + " is neither on HDFS nor on the default file system");
  }

  private static Credentials credentials(ByteBuffer tokens) throws IOException {
    Credentials credentials = new Credentials();
    if (tokens != null && tokens.hasRemaining()) {
      byte[] bytes = new byte[tokens.remaining()];
      tokens.duplicate().get(bytes);
      credentials.readTokenStorageStream(new DataInputStream(new ByteArrayInputStream(bytes)));
    }
    return credentials;
  }

  /** Null if the size is out of bounds. */
  private static byte[] fetch(Path path, Configuration conf) throws IOException {
    try (FileSystem files = FileSystem.newInstance(path.toUri(), conf)) {
      FileStatus status = files.getFileStatus(path);
      if (!status.isFile() || status.getLen() == 0 || status.getLen() > MAX_BYTES) {
        return null;
      }
      byte[] bytes = new byte[(int) status.getLen()];
      try (DataInputStream in = files.open(path)) {
        in.readFully(bytes);
      }
      return bytes;
    }
  }
}
