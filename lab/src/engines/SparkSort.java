import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.IOException;
import java.io.OutputStream;
import java.io.PrintStream;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.BytesWritable;
import org.apache.hadoop.io.LongWritable;
import org.apache.hadoop.mapreduce.RecordWriter;
import org.apache.hadoop.mapreduce.TaskAttemptContext;
import org.apache.hadoop.mapreduce.lib.input.FixedLengthInputFormat;
import org.apache.hadoop.mapreduce.lib.output.FileOutputFormat;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.executor.TaskMetrics;
import org.apache.spark.scheduler.SparkListener;
import org.apache.spark.scheduler.SparkListenerTaskEnd;

/** Sorts TeraGen's rows into files that TeraValidate can check. */
public final class SparkSort {
  private static final int ROW_BYTES = 100;
  private static final int KEY_BYTES = 10;

  public static void main(String[] args) throws Exception {
    JavaSparkContext spark = new JavaSparkContext();
    Counters counters = new Counters();
    spark.sc().addSparkListener(counters);
    Configuration conf = spark.hadoopConfiguration();
    FixedLengthInputFormat.setRecordLength(conf, ROW_BYTES);

    // Latin-1 keeps both the bytes and their order.
    spark
        .newAPIHadoopFile(
            args[0], FixedLengthInputFormat.class, LongWritable.class, BytesWritable.class, conf)
        .map(row -> row._2.copyBytes())
        .keyBy(row -> new String(row, 0, KEY_BYTES, ISO_8859_1))
        .sortByKey()
        .saveAsNewAPIHadoopFile(args[1], String.class, byte[].class, Rows.class, conf);

    spark.sc().listenerBus().waitUntilEmpty(60_000);
    try (PrintStream out =
        new PrintStream(FileSystem.get(conf).create(new Path(args[1] + "/_counts")))) {
      counters.bytes.forEach((name, bytes) -> out.println(name + "=" + bytes));
    }
    spark.stop();
  }

  /** TeraSort's own formats need a later Hadoop than the one in Spark's jars. */
  public static final class Rows extends FileOutputFormat<String, byte[]> {
    @Override
    public RecordWriter<String, byte[]> getRecordWriter(TaskAttemptContext task)
        throws IOException {
      Path file = getDefaultWorkFile(task, "");
      OutputStream out = file.getFileSystem(task.getConfiguration()).create(file);
      return new RecordWriter<String, byte[]>() {
        @Override
        public void write(String key, byte[] row) throws IOException {
          out.write(row);
        }

        @Override
        public void close(TaskAttemptContext unused) throws IOException {
          out.close();
        }
      };
    }
  }

  private static final class Counters extends SparkListener {
    final Map<String, Long> bytes = new ConcurrentHashMap<>();

    @Override
    public void onTaskEnd(SparkListenerTaskEnd end) {
      TaskMetrics task = end.taskMetrics();
      bytes.merge("input", task.inputMetrics().bytesRead(), Long::sum);
      bytes.merge("output", task.outputMetrics().bytesWritten(), Long::sum);
      bytes.merge("shuffle-written", task.shuffleWriteMetrics().bytesWritten(), Long::sum);
      bytes.merge("shuffle-read", task.shuffleReadMetrics().totalBytesRead(), Long::sum);
      bytes.merge("fetched", task.shuffleReadMetrics().remoteBytesRead(), Long::sum);
      bytes.merge("spilled", task.diskBytesSpilled(), Long::sum);
    }
  }
}
