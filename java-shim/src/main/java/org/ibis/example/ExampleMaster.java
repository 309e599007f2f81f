package org.ibis.example;

import java.io.File;
import java.io.IOException;
import java.io.OutputStream;
import java.security.PrivilegedExceptionAction;
import java.time.Duration;
import java.util.Random;
import java.util.StringJoiner;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.yarn.api.ApplicationConstants.Environment;
import org.apache.hadoop.yarn.api.records.FinalApplicationStatus;
import org.apache.hadoop.yarn.client.api.AMRMClient;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.exceptions.YarnException;
import org.ibis.api.Declaration;
import org.ibis.api.IbisJob;

/**
 * Carries out a {@link Plan}. To stay short it starts no containers and does the writing itself; a
 * declaration covers all of a job's containers alike.
 */
public final class ExampleMaster {
  private static final long HEARTBEAT_NANOS = TimeUnit.SECONDS.toNanos(1);

  private final AMRMClient<?> yarn;
  private final Plan plan;
  private final byte[] chunk = new byte[64 << 10];
  private long written;
  private long heartbeatAt = System.nanoTime();

  private ExampleMaster(AMRMClient<?> yarn, Plan plan) {
    this.yarn = yarn;
    this.plan = plan;
    new Random().nextBytes(chunk);
  }

  /** Run by the NodeManager, as {@link ExampleClient} asked. */
  public static void main(String[] arguments) throws IOException, InterruptedException {
    // Without Kerberos, the process may be the NodeManager's user's rather than the job's.
    UserGroupInformation owner =
        UserGroupInformation.createRemoteUser(System.getenv(Environment.USER.name()));
    owner.addCredentials(UserGroupInformation.getCurrentUser().getCredentials());
    owner.doAs(
        (PrivilegedExceptionAction<Void>)
            () -> {
              registerAndRun();
              return null;
            });
  }

  private static void registerAndRun() throws IOException, YarnException {
    Configuration conf = new YarnConfiguration();
    conf.addResource(new Path(new File(Plan.JOB_XML).toURI()));
    try (AMRMClient<?> yarn = AMRMClient.createAMRMClient()) {
      yarn.init(conf);
      yarn.start();
      yarn.registerApplicationMaster("", -1, "");
      try {
        String summary = new ExampleMaster(yarn, new Plan(conf)).run(conf);
        yarn.unregisterApplicationMaster(FinalApplicationStatus.SUCCEEDED, summary, "");
      } catch (IOException failure) {
        yarn.unregisterApplicationMaster(FinalApplicationStatus.FAILED, failure.toString(), "");
      }
    }
  }

  /** Returns a line for each part, with the job's status at its end. */
  private String run(Configuration conf) throws IOException, YarnException {
    StringJoiner summary = new StringJoiner("\n");
    try (IbisJob job = IbisJob.open();
        OutputStream out = plan.file.getFileSystem(conf).create(plan.file, false)) {
      int partsLeft = plan.declarations.size();
      for (Declaration declaration : plan.declarations) {
        job.declare(declaration);
        // With or without an answer, the work goes on.
        System.out.println(declaration + " gives " + job.awaitStatus(Duration.ofSeconds(5)));
        write(out, written + (plan.bytes - written) / partsLeft--, job);
        summary.add(declaration + " gave " + job.status());
      }
    }
    return summary.toString();
  }

  private void write(OutputStream out, long end, IbisJob job) throws IOException, YarnException {
    while (written < end) {
      int length = (int) Math.min(chunk.length, end - written);
      out.write(chunk, 0, length);
      written += length;
      if (System.nanoTime() - heartbeatAt > HEARTBEAT_NANOS) {
        heartbeatAt = System.nanoTime();
        yarn.allocate((float) written / plan.bytes);
        System.out.println(job.status());
      }
    }
  }
}
