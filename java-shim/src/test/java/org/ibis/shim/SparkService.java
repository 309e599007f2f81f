package org.ibis.shim;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.spark.network.TransportContext;
import org.apache.spark.network.crypto.AuthServerBootstrap;
import org.apache.spark.network.sasl.SecretKeyHolder;
import org.apache.spark.network.server.TransportServerBootstrap;
import org.apache.spark.network.shuffle.ExternalBlockHandler;
import org.apache.spark.network.util.MapConfigProvider;
import org.apache.spark.network.util.TransportConf;

/** Spark's external shuffle service, put together as its YARN service does it. */
public final class SparkService implements SecretKeyHolder {
  public static void start(Map<String, String> settings, int port) throws IOException {
    TransportConf conf = new TransportConf("shuffle", new MapConfigProvider(settings));
    List<TransportServerBootstrap> bootstraps = new ArrayList<>();
    if (conf.encryptionEnabled()) {
      bootstraps.add(new AuthServerBootstrap(conf, new SparkService()));
    }
    new TransportContext(conf, new ExternalBlockHandler(conf, null), true)
        .createServer("127.0.0.1", port, bootstraps);
  }

  @Override
  public String getSaslUser(String application) {
    return "sparkSaslUser";
  }

  @Override
  public String getSecretKey(String application) {
    return "the secret of " + application;
  }
}
