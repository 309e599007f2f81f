import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.BufferedMutator;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Durability;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * Runs its arguments as steps, in order.
 *
 * <ul>
 *   <li>{@code fill=ROWS} makes the table {@code bulk}, with two files and nothing in the log.
 *   <li>{@code compact} asks for a major compaction of that table, and does not wait.
 *   <li>{@code log=ROWS} writes rows to another table, each through the log.
 *   <li>{@code put=SECONDS} does the same, at most 100 times a second, and prints its latency.
 *   <li>{@code get=SECONDS} reads and checks random rows of {@code bulk}, likewise.
 * </ul>
 */
public final class HBaseLoad {
  private static final TableName BULK = TableName.valueOf("bulk");
  private static final TableName LOGGED = TableName.valueOf("logged");
  private static final byte[] FAMILY = Bytes.toBytes("f");
  private static final int ROW_BYTES = 4096;
  private static final long PERIOD_NS = TimeUnit.MILLISECONDS.toNanos(10);

  private final Connection hbase;

  private HBaseLoad(Connection hbase) {
    this.hbase = hbase;
  }

  public static void main(String[] steps) throws Exception {
    try (Connection hbase = ConnectionFactory.createConnection(HBaseConfiguration.create())) {
      HBaseLoad load = new HBaseLoad(hbase);
      for (String step : steps) {
        load.run(step.split("="));
        System.out.println("Finished " + step);
      }
    }
  }

  private void run(String[] step) throws Exception {
    switch (step[0]) {
      case "fill":
        fill(Integer.parseInt(step[1]));
        break;
      case "compact":
        hbase.getAdmin().majorCompact(BULK);
        break;
      case "log":
        log(Integer.parseInt(step[1]));
        break;
      case "put":
        Table logged = hbase.getTable(LOGGED);
        time("put", Integer.parseInt(step[1]), row -> logged.put(put(row)));
        break;
      case "get":
        get(Integer.parseInt(step[1]));
        break;
      default:
        throw new IllegalArgumentException(step[0]);
    }
  }

  private void fill(int rows) throws IOException {
    Admin admin = hbase.getAdmin();
    for (TableName name : Arrays.asList(BULK, LOGGED)) {
      admin.createTable(
          TableDescriptorBuilder.newBuilder(name)
              .setColumnFamily(ColumnFamilyDescriptorBuilder.of(FAMILY))
              .setValue("rows", Integer.toString(rows))
              .build());
    }
    for (int parity = 0; parity < 2; parity++) {
      try (BufferedMutator bulk = hbase.getBufferedMutator(BULK)) {
        for (int row = parity; row < rows; row += 2) {
          bulk.mutate(put(row).setDurability(Durability.SKIP_WAL));
        }
      }
      admin.flush(BULK);
    }
  }

  private void log(int rows) throws IOException {
    Table logged = hbase.getTable(LOGGED);
    logged.put(put(rows));
    System.out.println("Started log");
    for (int row = 0; row < rows; row++) {
      logged.put(put(row));
    }
  }

  private void get(int seconds) throws Exception {
    Table bulk = hbase.getTable(BULK);
    int rows = Integer.parseInt(bulk.getDescriptor().getValue("rows"));
    Random random = new Random(1);
    time(
        "get",
        seconds,
        unused -> {
          int row = random.nextInt(rows);
          if (!Arrays.equals(bulk.get(new Get(Bytes.toBytes(row))).value(), value(row))) {
            throw new IOException("row " + row + " is wrong");
          }
        });
  }

  private static Put put(int row) {
    return new Put(Bytes.toBytes(row)).addColumn(FAMILY, FAMILY, value(row));
  }

  private static byte[] value(int row) {
    byte[] value = new byte[ROW_BYTES];
    new Random(row).nextBytes(value);
    return value;
  }

  /** The first call also finds the region and loads classes, so it is not counted. */
  private static void time(String name, int seconds, Call call) throws Exception {
    call.run(0);
    long end = System.nanoTime() + TimeUnit.SECONDS.toNanos(seconds);
    List<Long> times = new ArrayList<>();
    while (System.nanoTime() < end) {
      long start = System.nanoTime();
      call.run(times.size() + 1);
      long took = System.nanoTime() - start;
      times.add(took);
      TimeUnit.NANOSECONDS.sleep(PERIOD_NS - took);
    }
    Collections.sort(times);
    System.out.println(name + " count: " + times.size());
    for (int percentile : new int[] {50, 99}) {
      double ms = times.get((times.size() * percentile - 1) / 100) / 1e6;
      System.out.println(name + " p" + percentile + "-ms: " + ms);
    }
  }

  private interface Call {
    void run(int index) throws IOException;
  }
}
