package org.ibis.example;

import java.io.File;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.conf.Configured;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.io.DataOutputBuffer;
import org.apache.hadoop.security.Credentials;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.ClassUtil;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;
import org.apache.hadoop.yarn.api.ApplicationConstants;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.ApplicationReport;
import org.apache.hadoop.yarn.api.records.ApplicationSubmissionContext;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.api.records.FinalApplicationStatus;
import org.apache.hadoop.yarn.api.records.LocalResource;
import org.apache.hadoop.yarn.api.records.LocalResourceType;
import org.apache.hadoop.yarn.api.records.LocalResourceVisibility;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.api.records.URL;
import org.apache.hadoop.yarn.client.api.YarnClient;
import org.apache.hadoop.yarn.client.util.YarnClientUtils;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.exceptions.YarnException;

/** Submits {@link ExampleMaster} and waits for it. Nothing here is special to IBIS. */
public final class ExampleClient extends Configured implements Tool {
  private static final String USAGE =
      "usage: yarn jar ibis-example.jar [-Dexample.queue=QUEUE] FILE SIZE DECLARATION...\n"
          + "Writes a new file in equal parts, each under one declaration, as in:\n"
          + "  yarn jar ibis-example.jar example.out 1g limit=20m weight=8,bandwidth=50m none";
  private static final String JAR = "example.jar";
  private static final long POLL_MILLIS = 250;

  /** Exits with 0 if the application succeeded, 1 if not, and 2 on bad arguments. */
  public static void main(String[] arguments) throws Exception {
    System.exit(ToolRunner.run(new YarnConfiguration(), new ExampleClient(), arguments));
  }

  @Override
  public int run(String[] arguments) throws IOException, YarnException, InterruptedException {
    if (arguments.length < 3) {
      System.err.println(USAGE);
      return 2;
    }
    Configuration conf = getConf();
    conf.set(Plan.FILE, arguments[0]);
    conf.set(Plan.SIZE, arguments[1]);
    conf.set(
        Plan.DECLARATIONS, String.join(";", Arrays.copyOfRange(arguments, 2, arguments.length)));
    Plan plan;
    try {
      plan = new Plan(conf);
    } catch (IllegalArgumentException malformed) {
      System.err.println(malformed.getMessage() + "\n" + USAGE);
      return 2;
    }
    try (YarnClient yarn = YarnClient.createYarnClient()) {
      yarn.init(conf);
      yarn.start();
      ApplicationReport report = runToEnd(yarn, plan);
      System.out.println(report.getDiagnostics() + "\n" + report.getFinalApplicationStatus());
      return report.getFinalApplicationStatus() == FinalApplicationStatus.SUCCEEDED ? 0 : 1;
    }
  }

  private ApplicationReport runToEnd(YarnClient yarn, Plan plan)
      throws IOException, YarnException, InterruptedException {
    ApplicationSubmissionContext context =
        yarn.createApplication().getApplicationSubmissionContext();
    ApplicationId id = context.getApplicationId();
    FileSystem files = FileSystem.get(getConf());
    Path staging = files.makeQualified(new Path(".ibis-example-" + id));
    FileSystem.mkdirs(files, staging, new FsPermission("700"));
    try {
      context.setApplicationName("ibis-example");
      context.setQueue(getConf().get("example.queue"));
      context.setMaxAppAttempts(1);
      context.setResource(Resource.newInstance(512, 1));
      context.setAMContainerSpec(launchContext(files, staging, plan));
      yarn.submitApplication(context);
      ApplicationReport report = yarn.getApplicationReport(id);
      while (report.getFinalApplicationStatus() == FinalApplicationStatus.UNDEFINED) {
        Thread.sleep(POLL_MILLIS);
        report = yarn.getApplicationReport(id);
      }
      return report;
    } finally {
      files.delete(staging, true);
    }
  }

  private ContainerLaunchContext launchContext(FileSystem files, Path staging, Plan plan)
      throws IOException {
    Path jar = new Path(new File(ClassUtil.findContainingJar(ExampleMaster.class)).toURI());
    files.copyFromLocalFile(jar, new Path(staging, JAR));
    try (OutputStream out = files.create(new Path(staging, Plan.JOB_XML))) {
      getConf().writeXml(out);
    }
    Map<String, LocalResource> resources = new HashMap<>();
    for (FileStatus file : files.listStatus(staging)) {
      resources.put(
          file.getPath().getName(),
          LocalResource.newInstance(
              URL.fromPath(file.getPath()),
              LocalResourceType.FILE,
              LocalResourceVisibility.APPLICATION,
              file.getLen(),
              file.getModificationTime()));
    }
    String[] hadoop =
        getConf()
            .getTrimmedStrings(
                YarnConfiguration.YARN_APPLICATION_CLASSPATH,
                YarnConfiguration.DEFAULT_YARN_APPLICATION_CLASSPATH);
    String command =
        String.format(
            "$JAVA_HOME/bin/java -Xmx256m %1$s 1>%2$s/stdout 2>%2$s/stderr",
            ExampleMaster.class.getName(), ApplicationConstants.LOG_DIR_EXPANSION_VAR);
    return ContainerLaunchContext.newInstance(
        resources,
        Collections.singletonMap("CLASSPATH", JAR + ":" + String.join(":", hadoop)),
        Collections.singletonList(command),
        null,
        tokens(files, plan.file.getFileSystem(getConf())),
        null);
  }

  /** Under Kerberos, these let the ApplicationMaster use the file systems. */
  private ByteBuffer tokens(FileSystem... systems) throws IOException {
    Credentials credentials = new Credentials();
    if (UserGroupInformation.isSecurityEnabled()) {
      for (FileSystem system : systems) {
        system.addDelegationTokens(YarnClientUtils.getRmPrincipal(getConf()), credentials);
      }
    }
    DataOutputBuffer bytes = new DataOutputBuffer();
    credentials.writeTokenStorageToStream(bytes);
    return ByteBuffer.wrap(bytes.getData(), 0, bytes.getLength());
  }
}
