package org.ibis.api;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.UnaryOperator;

/** Where brokers may be, by the rule that {@code ibis} itself follows. */
final class BrokerAddresses {
  private static final int DEFAULT_PORT = 9891;
  private static final String RM = "yarn.resourcemanager.";

  private BrokerAddresses() {}

  /** {@code settings} gives "" for a key that is not set. */
  static List<String> from(UnaryOperator<String> settings) {
    List<String> addresses = split(settings.apply("ibis.broker.address"));
    if (!addresses.isEmpty()) {
      return addresses;
    }
    List<String> ids =
        Boolean.parseBoolean(settings.apply(RM + "ha.enabled"))
            ? split(settings.apply(RM + "ha.rm-ids"))
            : Collections.emptyList();
    for (String id : ids.isEmpty() ? Collections.singletonList("") : ids) {
      String suffix = id.isEmpty() ? "" : "." + id;
      String address = settings.apply(RM + "address" + suffix);
      String host =
          address.isEmpty()
              ? settings.apply(RM + "hostname" + suffix)
              : address.replaceFirst(":\\d+$", "");
      if (!host.isEmpty()) {
        addresses.add(forUrl(host) + ":" + DEFAULT_PORT);
      }
    }
    return addresses;
  }

  static List<String> split(String list) {
    List<String> entries = new ArrayList<>();
    Collections.addAll(entries, list.split("[,\\s]+", -1));
    entries.removeIf(String::isEmpty);
    return entries;
  }

  private static String forUrl(String host) {
    if (host.matches("0\\.0\\.0\\.0|\\[?::\\]?")) {
      return "127.0.0.1";
    }
    return host.contains(":") && !host.startsWith("[") ? "[" + host + "]" : host;
  }
}
