package org.ibis.shim;

import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.net.NetUtils;

/** The ways in which shuffle data leaves a NodeManager. Each server has one event loop. */
enum Route {
  ZERO_COPY,
  COPYING,
  TLS,
  /** As Spark ships it for YARN: Netty relocated, and here in a class loader of its own. */
  SPARK,
  /** With encryption, and with the pool of threads that block until each chunk is sent. */
  SPARK_ENCRYPTED_BLOCKING;

  boolean isSpark() {
    return name().startsWith("SPARK");
  }

  /** The site key that holds this route's address. A route without one is not served. */
  String key() {
    return "rig.shuffle." + name().toLowerCase(Locale.ROOT);
  }

  int port(Configuration site) {
    return NetUtils.createSocketAddr(site.get(key())).getPort();
  }

  Map<String, String> sparkSettings() {
    Map<String, String> settings = new HashMap<>();
    settings.put("spark.shuffle.io.serverThreads", "1");
    settings.put("spark.shuffle.io.clientThreads", "1");
    settings.put("spark.shuffle.io.maxRetries", "0");
    if (this == SPARK_ENCRYPTED_BLOCKING) {
      settings.put("spark.network.crypto.enabled", "true");
      settings.put("spark.shuffle.server.chunkFetchHandlerThreadsPercent", "100");
    }
    return settings;
  }
}
