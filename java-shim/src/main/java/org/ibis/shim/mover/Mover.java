package org.ibis.shim.mover;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/**
 * Answers the requests of cli/src/rebalance/mover.rs: one on each line, with tabs between its
 * fields. Each answer ends with {@code ok} or {@code error}, but a move's is one line, {@code
 * ended}, whenever it has.
 */
public final class Mover {
  /** The balancer's lock is kept this long for moves that nobody waits for any more. */
  private static final long LINGER_SECONDS = 60;

  private final Lines lines;
  private final Hdfs hdfs;
  private final Copier copier;
  private final ExecutorService moves = Executors.newCachedThreadPool();

  private Mover(Lines lines, Hdfs hdfs, Configuration conf) {
    this.lines = lines;
    this.hdfs = hdfs;
    copier = new Copier(hdfs, conf);
  }

  /** The arguments are {@code look} or {@code move}, and then perhaps a NameNode's URI. */
  public static void main(String[] arguments) {
    Lines lines = new Lines();
    int status = 0;
    try {
      Configuration conf = new HdfsConfiguration();
      String uri = arguments.length > 1 ? arguments[1] : null;
      try (Hdfs hdfs = Hdfs.connect(conf, uri, arguments[0].equals("move"))) {
        Mover mover = new Mover(lines, hdfs, conf);
        lines.say("ok");
        mover.serve();
      }
    } catch (Exception | LinkageError failure) {
      boolean isPlain = failure instanceof IOException;
      lines.say("error", isPlain ? Lines.reason(failure) : failure.toString());
      status = 1;
    }
    System.exit(status);
  }

  private void serve() throws IOException, InterruptedException, ReflectiveOperationException {
    BufferedReader in =
        new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    try {
      for (String line = in.readLine(); line != null; line = in.readLine()) {
        String[] fields = line.split("\t", -1);
        // A writer that was killed may have left half a line.
        if (fields[fields.length - 1].equals("end")) {
          answer(fields);
        }
      }
    } finally {
      moves.shutdown();
      moves.awaitTermination(LINGER_SECONDS, TimeUnit.SECONDS);
    }
  }

  private void answer(String[] request) throws ReflectiveOperationException {
    try {
      switch (request[0]) {
        case "move":
          moves.execute(() -> copier.move(request, lines));
          return;
        case "nodes":
          hdfs.describe(lines);
          break;
        case "blocks":
          new BlockSearch(hdfs, request).run(lines);
          break;
        case "recall":
          hdfs.recall(request[1], lines);
          break;
        case "remember":
          hdfs.remember(request[1], request[2]);
          break;
        default:
          throw new IOException("this ibis-shim.jar knows no request " + request[0]);
      }
      lines.say("ok");
    } catch (IOException failure) {
      lines.say("error", Lines.reason(failure));
    }
  }
}
