package org.ibis.shim;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import org.apache.hadoop.io.IOUtils;

/**
 * Tries the HDFS client's hooks on this node's copy of its classes, and changes nothing. A client
 * has no line to the agent, so a mismatch would otherwise show only in its own log.
 */
final class ClientHookCheck extends DataNodeHooks {
  ClientHookCheck() {
    super("clients");
  }

  @Override
  void planOwn() throws Unavailable {
    for (String name : new String[] {ClientWeaver.CONF, ClientWeaver.READER, ClientWeaver.REMOTE}) {
      if (ClientWeaver.patch(name, classFile(name)) == null) {
        throw new Unavailable(name + " does not match");
      }
    }
  }

  private static byte[] classFile(String name) throws Unavailable {
    try (InputStream in = ClientHookCheck.class.getResourceAsStream("/" + name + ".class")) {
      if (in == null) {
        throw new Unavailable(name + " is missing");
      }
      ByteArrayOutputStream bytes = new ByteArrayOutputStream();
      IOUtils.copyBytes(in, bytes, 8192);
      return bytes.toByteArray();
    } catch (IOException unreadable) {
      throw new Unavailable(name + " cannot be read: " + unreadable);
    }
  }
}
