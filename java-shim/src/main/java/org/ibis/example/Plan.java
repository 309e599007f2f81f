package org.ibis.example;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.ibis.api.Declaration;

/** What the example does: it writes a file in equal parts, each under its own declaration. */
final class Plan {
  /** The client's configuration, as the ApplicationMaster finds it in its working directory. */
  static final String JOB_XML = "job.xml";

  static final String FILE = "example.file";
  static final String SIZE = "example.size";

  /** Separated by semicolons. Each is like {@code weight=8,limit=20m}, or is {@code none}. */
  static final String DECLARATIONS = "example.declarations";

  final Path file;
  final long bytes;
  final List<Declaration> declarations = new ArrayList<>();

  /** Throws {@link IllegalArgumentException} if a value is malformed. */
  Plan(Configuration conf) {
    file = new Path(conf.get(FILE));
    bytes = conf.getLongBytes(SIZE, 0);
    if (bytes <= 0) {
      throw new IllegalArgumentException("the size must be positive, not " + conf.get(SIZE));
    }
    for (String text : conf.get(DECLARATIONS).split(";", -1)) {
      Declaration declaration = Declaration.empty();
      for (String term : text.equals("none") ? new String[0] : text.split(",", -1)) {
        declaration = add(declaration, term, conf);
      }
      declarations.add(declaration);
    }
  }

  private static Declaration add(Declaration declaration, String term, Configuration conf) {
    String[] pair = term.split("=", 2);
    switch (pair.length == 2 ? pair[0].trim() : "") {
      case "weight":
        return declaration.withWeight(Double.parseDouble(pair[1]));
      case "bandwidth":
        return declaration.withBandwidth(pair[1]);
      case "limit":
        return declaration.withLimit(pair[1]);
      case "latency":
        long millis = conf.getTimeDurationHelper("latency", pair[1], TimeUnit.MILLISECONDS);
        return declaration.withLatency(Duration.ofMillis(millis));
      default:
        throw new IllegalArgumentException(
            "expected weight=, bandwidth=, limit= or latency=, not " + term);
    }
  }
}
