package org.ibis.shim.mover;

import java.io.BufferedWriter;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.OutputStreamWriter;
import java.io.PrintWriter;
import java.nio.charset.StandardCharsets;

/** What the mover prints. The prefix tells it from whatever Hadoop and its scripts print. */
final class Lines {
  private static final String PREFIX = "ibis-mover-1";

  private final PrintWriter out =
      new PrintWriter(
          new BufferedWriter(
              new OutputStreamWriter(
                  new FileOutputStream(FileDescriptor.out), StandardCharsets.UTF_8)));

  synchronized void say(Object... fields) {
    out.print(PREFIX);
    for (Object field : fields) {
      out.print('\t');
      out.print(String.valueOf(field).replace('\t', ' ').replace('\n', ' ').replace('\r', ' '));
    }
    out.print('\n');
    out.flush();
  }

  /** Without the stack trace that a remote exception's message ends with. */
  static String reason(Throwable failure) {
    String text = failure.getMessage() == null ? failure.toString() : failure.getMessage();
    int end = text.indexOf('\n');
    return end < 0 ? text : text.substring(0, end);
  }
}
