package org.ibis.shim;

import static java.util.Collections.emptyMap;
import static java.util.Collections.singletonList;

import java.net.InetSocketAddress;
import java.security.PrivilegedExceptionAction;
import java.util.function.Consumer;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.yarn.api.ApplicationClientProtocol;
import org.apache.hadoop.yarn.api.protocolrecords.GetApplicationReportRequest;
import org.apache.hadoop.yarn.api.protocolrecords.GetNewApplicationRequest;
import org.apache.hadoop.yarn.api.protocolrecords.SubmitApplicationRequest;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.ApplicationReport;
import org.apache.hadoop.yarn.api.records.ApplicationSubmissionContext;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.ipc.YarnRPC;
import org.apache.hadoop.yarn.util.Records;

/** One ResourceManager of a rig, as its clients see it. */
final class Yarn {
  static final String RM = "yarn.resourcemanager.";

  private final Rig rig;
  private final String suffix;

  /** Gives it addresses and the plug-in. {@code suffix} is "", or a dot and its id under HA. */
  Yarn(Rig rig, String suffix) throws Exception {
    this.rig = rig;
    this.suffix = suffix;
    for (String service : " scheduler. resource-tracker. admin. webapp.".split(" ", -1)) {
      rig.site.set(RM + service + "address" + suffix, rig.freeAddress());
    }
    rig.site.set(
        RM + "application-master-service.processors", "org.ibis.shim.ResourceManagerPlugin");
  }

  /** On a new connection, since a loss of leadership closes the old ones. */
  <T> T connect(Class<T> protocol, String service, UserGroupInformation user) throws Exception {
    InetSocketAddress address =
        NetUtils.createSocketAddr(rig.site.get(RM + service + "address" + suffix));
    PrivilegedExceptionAction<Object> connect =
        () -> YarnRPC.create(rig.site).getProxy(protocol, address, rig.site);
    return protocol.cast(user.doAs(connect));
  }

  ApplicationClientProtocol asAnn() throws Exception {
    return connect(
        ApplicationClientProtocol.class, "", UserGroupInformation.createRemoteUser("ann"));
  }

  ApplicationReport report(ApplicationId id) throws Exception {
    GetApplicationReportRequest request = GetApplicationReportRequest.newInstance(id);
    return asAnn().getApplicationReport(request).getApplicationReport();
  }

  /** As ann. With no NodeManager to run it, the application stays unfinished. */
  ApplicationId submit(String name, Consumer<ApplicationSubmissionContext> details)
      throws Exception {
    ApplicationClientProtocol yarn = asAnn();
    ApplicationSubmissionContext context = Records.newRecord(ApplicationSubmissionContext.class);
    context.setApplicationId(
        yarn.getNewApplication(GetNewApplicationRequest.newInstance()).getApplicationId());
    context.setApplicationName(name);
    context.setResource(Resource.newInstance(1024, 1));
    context.setAMContainerSpec(
        ContainerLaunchContext.newInstance(
            emptyMap(), null, singletonList("true"), null, null, null));
    details.accept(context);
    yarn.submitApplication(SubmitApplicationRequest.newInstance(context));
    return context.getApplicationId();
  }
}
