package org.ibis.shim;

import java.util.Collection;
import java.util.List;
import java.util.Map;

/** The body of {@code PUT /v1/applications}. */
final class Report {
  private Report() {}

  /** {@code shares} is by queue path, and {@code hosts} are the NodeManagers'. */
  static String json(
      List<Application> applications, Map<String, Double> shares, Collection<String> hosts) {
    JsonText json = new JsonText().open('{');
    json.key("applications").open('[');
    applications.forEach(application -> application.appendTo(json));
    json.close(']').key("queues").open('[');
    shares.forEach(
        (path, share) -> json.open('{').member("path", path).member("share", share).close('}'));
    return json.close(']').member("nodes", hosts).close('}').toString();
  }
}
