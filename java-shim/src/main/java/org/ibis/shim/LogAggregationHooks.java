package org.ibis.shim;

/** The hooks on uploads of a job's logs. */
final class LogAggregationHooks extends HookGroup {
  LogAggregationHooks() {
    super("log-aggregation");
  }

  @Override
  void plan() throws Unavailable {
    Class<?> aggregator =
        type(
            "org.apache.hadoop.yarn.server.nodemanager.containermanager.logaggregation"
                + ".AppLogAggregatorImpl");
    Members.field(aggregator, "ApplicationId appId");
    // Not run(): after a restart, that has begun for each recovered job before the hooks are in.
    hook(aggregator, "void uploadLogsForContainers(boolean)", ErrandAdvices.Aggregate.class);
    hook(
        type("org.apache.hadoop.io.SecureIOUtils"),
        "static FileInputStream openForRead(File, String, String)",
        ErrandAdvices.OpenLog.class);
  }
}
