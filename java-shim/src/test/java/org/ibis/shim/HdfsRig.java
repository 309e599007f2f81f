package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.io.File;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.security.PrivilegedExceptionAction;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.commons.io.FileUtils;
import org.apache.commons.io.IOUtils;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.security.UserGroupInformation;

/** {@link FourDataNodes} with block tokens, and what its users can do and see. */
final class HdfsRig {
  final Rig rig;
  private final List<InetSocketAddress> nodes = new ArrayList<>();
  private final List<FileSystem> clients = new ArrayList<>();

  HdfsRig(java.nio.file.Path dir) throws IOException {
    rig = new Rig(dir);
    rig.site.set("dfs.block.access.token.enable", "true");
    rig.site.set("dfs.permissions.enabled", "false");
    rig.site.set("dfs.blocksize", "16m");
    rig.site.set("dfs.namenode.redundancy.interval.seconds", "1");
    rig.site.set("dfs.namenode.redundancy.considerLoad", "false");
    rig.site.set("dfs.client.block.write.locateFollowingBlock.initial.delay.ms", "20");
    rig.site.set("dfs.client.block.write.locateFollowingBlock.retries", "12");
  }

  void start() throws Exception {
    rig.start(FourDataNodes.class);
    rig.awaitLog(FourDataNodes.READY);
    rig.awaitLog("IBIS hooks are on");
    Matcher ports = Pattern.compile(FourDataNodes.READY + "(.*) ").matcher(rig.log());
    Eventually.holds(() -> ports.reset(rig.log()).find(), rig::log);
    for (String port : ports.group(1).split(" ", -1)) {
      nodes.add(new InetSocketAddress(InetAddress.getLoopbackAddress(), Integer.parseInt(port)));
    }
  }

  void stop() throws Exception {
    for (FileSystem client : clients) {
      client.close();
    }
    rig.stop();
  }

  DistributedFileSystem as(String user) throws Exception {
    return as(user, rig.site);
  }

  /** With the name that the shim would give it, which this JVM does not run. */
  DistributedFileSystem tagged(String user) throws Exception {
    Configuration conf = new Configuration(rig.site);
    conf.set("mapreduce.task.attempt.id", "NONMAPREDUCE_ibis1=user:" + user);
    return as(user, conf);
  }

  private DistributedFileSystem as(String user, Configuration conf) throws Exception {
    PrivilegedExceptionAction<FileSystem> connect = () -> FileSystem.newInstance(conf);
    FileSystem client = UserGroupInformation.createRemoteUser(user).doAs(connect);
    clients.add(client);
    return (DistributedFileSystem) client;
  }

  DatanodeInfo node(int index) throws Exception {
    return Arrays.stream(as("admin").getDataNodeStats())
        .filter(node -> node.getXferPort() == nodes.get(index).getPort())
        .findAny()
        .get();
  }

  static byte[] data(int bytes) {
    byte[] data = new byte[bytes];
    new Random(bytes).nextBytes(data);
    return data;
  }

  /** A file with one replica on each of {@code places}. */
  FSDataOutputStream create(DistributedFileSystem client, String path, int... places)
      throws IOException {
    InetSocketAddress[] favoured =
        Arrays.stream(places).mapToObj(nodes::get).toArray(InetSocketAddress[]::new);
    return client
        .createFile(new Path(path))
        .recursive()
        .replication((short) places.length)
        .favoredNodes(favoured)
        .build();
  }

  /** Stores {@link #data} as a user whom no test looks at. */
  Path store(String path, int bytes, int... places) throws Exception {
    try (FSDataOutputStream out = create(as("loader"), path, places)) {
      out.write(data(bytes));
    }
    return new Path(path);
  }

  void assertHolds(String user, Path path, int bytes) throws Exception {
    try (FSDataInputStream in = as(user).open(path)) {
      assertArrayEquals(data(bytes), IOUtils.toByteArray(in));
    }
  }

  LocatedBlock block(String user, Path path) throws Exception {
    return as(user).getClient().getLocatedBlocks(path.toString(), 0).get(0);
  }

  /** Drops a file's first block, and its checksums, from the page cache. */
  void evict(Path path) throws Exception {
    String name = block("admin", path).getBlock().getBlockName();
    for (File file : FileUtils.listFiles(rig.dir.resolve("hadoop/dfs/data").toFile(), null, true)) {
      if (file.getName().matches(name + "(_.*)?")) {
        String script = "sync \"$0\" && dd status=none iflag=nocache count=0 if=\"$0\"";
        assertEquals(0, new ProcessBuilder("sh", "-c", script, file.getPath()).start().waitFor());
      }
    }
  }

  /** The replicas' files that any process has open, if their names start with {@code block}. */
  List<String> openFiles(String block) {
    List<String> open = new ArrayList<>();
    for (File process : new File("/proc").listFiles()) {
      File[] descriptors = new File(process, "fd").listFiles();
      for (File descriptor : descriptors == null ? new File[0] : descriptors) {
        try {
          String target = Files.readSymbolicLink(descriptor.toPath()).toString();
          if (target.startsWith(rig.dir.toString()) && target.contains("/" + block)) {
            open.add(descriptor + " " + target);
          }
        } catch (IOException closed) {
          // It has been closed since the listing.
        }
      }
    }
    return open;
  }

  long served(String tenant, String direction) {
    return rig.served(tenant, tenant.startsWith("background:") ? "background" : "hdfs", direction);
  }

  long metric(String name, String tenant) {
    return rig.metric(name, "tenant", tenant);
  }

  void awaitServed(String tenant, String direction, long bytes) throws Exception {
    Eventually.holds(() -> served(tenant, direction) >= bytes, this::evidence);
    assertEquals(bytes, served(tenant, direction), evidence());
  }

  String evidence() throws IOException {
    return rig.metrics() + rig.log();
  }
}
