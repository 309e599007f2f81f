package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.zip.CRC32;
import org.apache.hadoop.yarn.api.records.ApplicationId;

/** One job's map outputs on the disk, in the layouts of both MapReduce and Spark. */
final class MapOutputs {
  static final String USER = "ann";
  static final byte[] SECRET = "the job's secret".getBytes(UTF_8);

  final String application;
  final Path directory;
  final List<Path> files = new ArrayList<>();
  private final List<byte[]> contents = new ArrayList<>();
  private final int[] offsets;

  /** Each of the maps has partitions of these sizes. */
  MapOutputs(Rig rig, int job, int maps, int... partitionBytes) throws IOException {
    application = applicationId(job).toString();
    directory = rig.dir.resolve("local/usercache/" + USER + "/appcache/" + application);
    offsets = new int[partitionBytes.length + 1];
    for (int partition = 0; partition < partitionBytes.length; partition++) {
      offsets[partition + 1] = offsets[partition] + partitionBytes[partition];
    }
    Random random = new Random(job);
    for (int map = 0; map < maps; map++) {
      byte[] content = new byte[offsets[partitionBytes.length]];
      random.nextBytes(content);
      contents.add(content);
      store(map, content);
    }
  }

  static ApplicationId applicationId(int job) {
    return ApplicationId.newInstance(1_700_000_000_000L, job);
  }

  String attempt(int map) {
    return application.replace("application", "attempt") + "_m_00000" + map + "_0";
  }

  private void store(int map, byte[] content) throws IOException {
    Path output = Files.createDirectories(directory.resolve("output/" + attempt(map)));
    Path file = Files.write(output.resolve("file.out"), content);
    files.add(file);
    ByteBuffer index = ByteBuffer.allocate(24 * (offsets.length - 1) + 8);
    ByteBuffer sparkIndex = ByteBuffer.allocate(8 * offsets.length).putLong(0);
    for (int next = 1; next < offsets.length; next++) {
      int bytes = offsets[next] - offsets[next - 1];
      index.putLong(offsets[next - 1]).putLong(bytes).putLong(bytes);
      sparkIndex.putLong(offsets[next]);
    }
    CRC32 checksum = new CRC32();
    checksum.update(index.array(), 0, index.position());
    Files.write(output.resolve("file.out.index"), index.putLong(checksum.getValue()).array());

    Path blocks = Files.createDirectories(directory.resolve("blockmgr/00"));
    Files.createLink(blocks.resolve("shuffle_0_" + map + "_0.data"), file);
    Files.write(blocks.resolve("shuffle_0_" + map + "_0.index"), sparkIndex.array());
  }

  /** Leaves none of the data in the page cache. */
  MapOutputs evicted() throws Exception {
    for (Path file : files) {
      String evict = "sync \"$0\" && dd if=\"$0\" iflag=nocache count=0 status=none";
      assertEquals(0, new ProcessBuilder("sh", "-c", evict, file.toString()).start().waitFor());
    }
    return this;
  }

  /** What the reducer of {@code partition} gets from all the maps, in their order. */
  byte[] expected(int partition) {
    ByteArrayOutputStream all = new ByteArrayOutputStream();
    int start = offsets[partition];
    contents.forEach(content -> all.write(content, start, offsets[partition + 1] - start));
    return all.toByteArray();
  }
}
