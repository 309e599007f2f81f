import java.io.File;
import java.io.PrintStream;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.datanode.StorageLocation;
import org.apache.hadoop.mapreduce.util.ConfigUtil;

/**
 * Takes triples of conf directory, getter and key, and prints Hadoop's answers with a NUL after
 * each.
 */
public final class AskHadoop {
  private AskHadoop() {}

  public static void main(String[] args) throws Exception {
    // Hadoop logs to stdout.
    PrintStream answers = System.out;
    System.setOut(System.err);
    // These register the deprecated keys.
    HdfsConfiguration.init();
    ConfigUtil.loadResources();
    for (int i = 0; i < args.length; i += 3) {
      String answer;
      try {
        String value = ask(load(args[i]), args[i + 1], args[i + 2]);
        answer = value == null ? "<unset>" : value;
      } catch (RuntimeException e) {
        answer = "<error>";
      }
      answers.write((answer + "\0").getBytes(StandardCharsets.UTF_8));
    }
    answers.flush();
  }

  /** As in a daemon, the conf directory is on the class path, and files are found by name. */
  private static Configuration load(String dir) throws Exception {
    Configuration conf = new Configuration(false);
    conf.setClassLoader(new URLClassLoader(new URL[] {new File(dir).toURI().toURL()}, null));
    for (String service : new String[] {"core", "hdfs", "yarn", "mapred", "ibis"}) {
      URL defaults = ClassLoader.getSystemResource(service + "-default.xml");
      if (defaults != null) {
        conf.addResource(defaults);
      }
      conf.addResource(service + "-site.xml");
    }
    return conf;
  }

  private static String ask(Configuration conf, String getter, String key) throws Exception {
    switch (getter) {
      case "boolean":
        return String.valueOf(conf.getBoolean(key, true));
      case "int":
        return String.valueOf(conf.getInt(key, -1));
      case "bytes":
        return String.valueOf(conf.getLongBytes(key, -1));
      case "micros":
        TimeUnit bare = TimeUnit.MILLISECONDS;
        return String.valueOf(conf.getTimeDuration(key, -1, bare, TimeUnit.MICROSECONDS));
      case "dirs":
        List<String> dirs = new ArrayList<>();
        for (String item : conf.getTrimmedStringCollection(key)) {
          dirs.add(new File(StorageLocation.parse(item).getUri().getPath()).getPath());
        }
        return String.join(",", dirs);
      case "classes":
        return String.join(" ", conf.getTrimmedStrings(key));
      default:
        return conf.get(key);
    }
  }
}
