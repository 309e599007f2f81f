import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.lang.reflect.Method;
import java.net.InetSocketAddress;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.security.PrivilegedExceptionAction;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.StringJoiner;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.IntStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.ha.HAServiceProtocol;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolClientSideTranslatorPB;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.ipc.CallerContext;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.ApplicationSubmissionContext;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.client.api.YarnClient;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.util.Records;

/**
 * Makes NameNode calls. It reads a command from each line, and answers it with "ok" and JSON.
 *
 * <pre>
 * prepare                               makes the directories
 * job CALLER USER QUEUE WEIGHT          a YARN application with no containers
 * claim CALLER USER CONTEXT             a caller with any caller context
 * redirect CALLER OLD URI               the same caller, at another port
 * start GROUP CALLER THREADS KIND PAUSE threads that call, and then pause for so many ms
 * measure MILLIS                        each group's calls, backoffs and p99 in that time
 * time GROUP CALLS                      prints how long the group takes for so many calls
 * stop                                  ends all groups
 * refresh                               has the NameNode make its call queue anew
 * </pre>
 */
public final class MetadataLoad {
  private static final Path ROOT = new Path("/metadata");
  private static final Path TREE = new Path(ROOT, "tree");
  private static final Path SMALL = new Path(TREE, "0");
  private static final Path SCRATCH = new Path(ROOT, "scratch");
  private static final int BRANCHES = 50;
  private static final int LEAVES = 80;

  private final Configuration conf = new HdfsConfiguration(new YarnConfiguration());
  private final Map<String, Caller> callers = new LinkedHashMap<>();
  private final Map<String, Group> groups = new LinkedHashMap<>();
  private final List<AutoCloseable> applications = new ArrayList<>();

  private interface Call {
    void make(long number) throws Exception;
  }

  /** It has a connection of its own, as a task does. */
  private final class Caller {
    final UserGroupInformation user;
    final DistributedFileSystem fs;
    String context;

    Caller(String name, String context) throws Exception {
      this(name, context, FileSystem.getDefaultUri(conf));
    }

    Caller(String name, String context, URI uri) throws Exception {
      this.user = UserGroupInformation.createRemoteUser(name);
      this.context = context;
      fs = (DistributedFileSystem) as(() -> FileSystem.newInstance(uri, conf));
    }

    <T> T as(PrivilegedExceptionAction<T> action) throws Exception {
      return user.doAs(action);
    }
  }

  private static final class Group {
    final List<Thread> threads = new ArrayList<>();
    final LongAdder calls = new LongAdder();
    final LongAdder backoffs = new LongAdder();

    /** Only of threads that pause. */
    final Queue<Long> nanos = new ConcurrentLinkedQueue<>();

    volatile boolean isStopped;

    void run(String context, Call call, long pauseMillis) {
      CallerContext.setCurrent(new CallerContext.Builder(context).build());
      try {
        for (long number = 0; !isStopped; number++) {
          long began = System.nanoTime();
          while (!succeeds(call, number)) {
            backoffs.increment();
            Thread.sleep(20);
          }
          calls.increment();
          if (pauseMillis > 0) {
            nanos.add(System.nanoTime() - began);
            Thread.sleep(pauseMillis);
          }
        }
      } catch (Exception failure) {
        failure.printStackTrace();
        Runtime.getRuntime().halt(1);
      }
    }

    private static boolean succeeds(Call call, long number) throws Exception {
      try {
        call.make(number);
        return true;
      } catch (Exception failure) {
        Throwable cause = failure.getCause() == null ? failure : failure.getCause();
        if ((failure + " " + cause).contains("Server too busy")) {
          return false;
        }
        throw failure;
      }
    }
  }

  public static void main(String[] arguments) throws Exception {
    MetadataLoad load = new MetadataLoad();
    load.conf.setInt("ipc.client.rpc-timeout.ms", 120_000);
    BufferedReader in =
        new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line = in.readLine(); line != null; line = in.readLine()) {
      System.out.println("ok " + load.obey(line.trim().split(" +")));
    }
    load.stop();
    for (AutoCloseable application : load.applications) {
      application.close();
    }
    System.exit(0);
  }

  private String obey(String[] words) throws Exception {
    switch (words[0]) {
      case "prepare":
        prepare();
        break;
      case "job":
        return "\"" + submit(words[1], words[2], words[3], words[4]) + "\"";
      case "claim":
        callers.put(words[1], new Caller(words[2], words[3]));
        break;
      case "redirect":
        Caller old = callers.get(words[2]);
        callers.put(
            words[1], new Caller(old.user.getUserName(), old.context, URI.create(words[3])));
        break;
      case "start":
        start(words);
        break;
      case "measure":
        return measure(Long.parseLong(words[1]));
      case "time":
        time(groups.get(words[1]), Long.parseLong(words[2]));
        break;
      case "stop":
        stop();
        break;
      case "refresh":
        if (new DFSAdmin(conf).refreshCallQueue() != 0) {
          throw new IOException("the call queue was not refreshed");
        }
        break;
      default:
        throw new IllegalArgumentException("no such command: " + words[0]);
    }
    return "null";
  }

  private void prepare() throws IOException {
    FileSystem fs = FileSystem.get(conf);
    fs.mkdirs(SCRATCH);
    fs.setPermission(SCRATCH, new FsPermission((short) 0777));
    IntStream.range(0, BRANCHES * LEAVES)
        .parallel()
        .forEach(
            number -> {
              try {
                fs.mkdirs(new Path(TREE, number / LEAVES + "/" + number % LEAVES));
              } catch (IOException failure) {
                throw new IllegalStateException(failure);
              }
            });
  }

  private ApplicationId submit(String name, String user, String queue, String weight)
      throws Exception {
    Caller caller = new Caller(user, "");
    YarnClient yarn = YarnClient.createYarnClient();
    ApplicationId id =
        caller.as(
            () -> {
              yarn.init(conf);
              yarn.start();
              ApplicationSubmissionContext job =
                  yarn.createApplication().getApplicationSubmissionContext();
              job.setApplicationName(name);
              job.setQueue(queue);
              job.setApplicationTags(Collections.singleton("ibis.weight=" + weight));
              job.setUnmanagedAM(true);
              job.setAMContainerSpec(Records.newRecord(ContainerLaunchContext.class));
              return yarn.submitApplication(job);
            });
    // What a MapReduce task of that job says.
    caller.context = id.toString().replace("application", "mr_attempt") + "_m_000000_0";
    callers.put(name, caller);
    applications.add(() -> yarn.killApplication(id));
    return id;
  }

  private void start(String[] words) throws Exception {
    Group group = new Group();
    Caller caller = callers.get(words[2]);
    for (int index = 0; index < Integer.parseInt(words[3]); index++) {
      Call call = call(words[4], caller, new Path(SCRATCH, words[1] + index));
      Thread thread = new Thread(() -> group.run(caller.context, call, Long.parseLong(words[5])));
      thread.setDaemon(true);
      thread.start();
      group.threads.add(thread);
    }
    groups.put(words[1], group);
  }

  private Call call(String kind, Caller caller, Path own) throws Exception {
    DistributedFileSystem fs = caller.fs;
    switch (kind) {
      case "stat":
        return number -> fs.getFileStatus(SMALL);
      case "walk":
        return number -> fs.getContentSummary(TREE);
      case "mix":
        return number -> {
          if (number % 10 == 3) {
            fs.mkdirs(own);
          } else if (number % 10 == 6) {
            fs.listStatus(SMALL);
          } else if (number % 10 == 9) {
            fs.delete(own, false);
          } else {
            fs.getFileStatus(SMALL);
          }
        };
      case "renew":
        // Hadoop 3.4 gave it a second parameter, which may be null.
        Method renew =
            Arrays.stream(ClientProtocol.class.getMethods())
                .filter(method -> method.getName().equals("renewLease"))
                .findFirst()
                .get();
        Object[] given = Arrays.copyOf(new Object[] {"load"}, renew.getParameterCount());
        return number -> renew.invoke(fs.getClient().getNamenode(), given);
      case "health":
        URI at = fs.getUri();
        InetSocketAddress address = new InetSocketAddress(at.getHost(), at.getPort());
        HAServiceProtocol service =
            caller.as(() -> new HAServiceProtocolClientSideTranslatorPB(address, conf));
        return number -> service.monitorHealth();
      default:
        throw new IllegalArgumentException("no such kind of call: " + kind);
    }
  }

  private String measure(long millis) throws InterruptedException {
    for (Group group : groups.values()) {
      group.calls.reset();
      group.backoffs.reset();
      group.nanos.clear();
    }
    long began = System.nanoTime();
    Thread.sleep(millis);
    double seconds = (System.nanoTime() - began) / 1e9;
    StringJoiner json = new StringJoiner(",", "{", "}");
    groups.forEach(
        (name, group) -> {
          long[] sorted = group.nanos.stream().mapToLong(Long::longValue).sorted().toArray();
          double p99 = sorted.length == 0 ? 0 : sorted[(sorted.length * 99 - 1) / 100] / 1e6;
          json.add(
              String.format(
                  "\"%s\":{\"calls_per_second\":%s,\"backoffs\":%s,\"p99_ms\":%s}",
                  name, group.calls.sum() / seconds, group.backoffs.sum(), p99));
        });
    return json.toString();
  }

  private static void time(Group group, long calls) throws InterruptedException {
    long began = System.nanoTime();
    for (long end = group.calls.sum() + calls; group.calls.sum() < end; ) {
      Thread.sleep(5);
    }
    System.out.println("Job seconds: " + (System.nanoTime() - began) / 1e9);
  }

  private void stop() throws InterruptedException {
    groups.values().forEach(group -> group.isStopped = true);
    for (Group group : groups.values()) {
      for (Thread thread : group.threads) {
        thread.join();
      }
    }
    groups.clear();
  }
}
