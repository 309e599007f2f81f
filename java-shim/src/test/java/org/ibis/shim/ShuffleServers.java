package org.ibis.shim;

import java.io.IOException;
import java.io.InputStream;
import java.lang.reflect.Proxy;
import java.nio.ByteBuffer;
import java.nio.file.Paths;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.DataOutputBuffer;
import org.apache.hadoop.io.ReadaheadPool;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.util.StringUtils;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.api.ApplicationInitializationContext;
import org.apache.hadoop.yarn.server.api.AuxiliaryLocalPathHandler;
import org.apache.hadoop.yarn.server.api.AuxiliaryService;
import org.apache.log4j.Level;
import org.apache.log4j.Logger;

/** The real shuffle servers of the routes that the site names, until stdin closes. */
final class ShuffleServers {
  private static final String READY = "the shuffle servers are up in process ";
  private static final int JOBS = 4;

  private ShuffleServers() {}

  /** Has the rig's JVM serve these routes. Returns its process id. */
  static String launch(Rig rig, Route... routes) throws Exception {
    for (Route route : routes) {
      rig.site.set(route.key(), rig.freeAddress());
    }
    rig.start(ShuffleServers.class);
    rig.awaitLog(READY);
    return rig.log().replaceFirst("(?s).*" + READY + "(\\d+).*", "$1");
  }

  public static void main(String[] arguments) {
    try {
      NodeManagerRig.bindOnlyLoopback();
      DefaultMetricsSystem.setMiniClusterMode(true);
      Configuration site = new YarnConfiguration();
      if (site.getBoolean("rig.log-readahead", false)) {
        Logger.getLogger(ReadaheadPool.class).setLevel(Level.TRACE);
      }
      for (Route route : Route.values()) {
        if (site.get(route.key()) != null) {
          start(route, new YarnConfiguration(site));
        }
      }
      System.out.println(READY + Paths.get("/proc/self").toRealPath().getFileName());
      while (System.in.read() >= 0) {
        Thread.sleep(1);
      }
    } catch (Throwable failure) {
      System.out.println(StringUtils.stringifyException(failure));
    } finally {
      Runtime.getRuntime().halt(0);
    }
  }

  private static void start(Route route, Configuration site) throws Exception {
    if (route == Route.SPARK) {
      new Shading()
          .loadClass("org.ibis.shim.SparkService")
          .getMethod("start", Map.class, int.class)
          .invoke(null, route.sparkSettings(), route.port(site));
    } else if (route.isSpark()) {
      SparkService.start(route.sparkSettings(), route.port(site));
    } else {
      startMapReduce(route, site);
    }
  }

  private static void startMapReduce(Route route, Configuration site) throws Exception {
    site.setInt("mapreduce.shuffle.port", route.port(site));
    site.setInt("mapreduce.shuffle.max.threads", 1);
    site.setBoolean("mapreduce.shuffle.ssl.enabled", route == Route.TLS);
    site.setBoolean("mapreduce.shuffle.transferTo.allowed", route != Route.COPYING);
    AuxiliaryService server =
        Class.forName(MapReduceShuffleHooks.SERVER)
            .asSubclass(AuxiliaryService.class)
            .getConstructor()
            .newInstance();
    String local = site.get("yarn.nodemanager.local-dirs");
    // The interface has more methods in later releases.
    server.setAuxiliaryLocalPathHandler(
        (AuxiliaryLocalPathHandler)
            Proxy.newProxyInstance(
                ShuffleServers.class.getClassLoader(),
                new Class<?>[] {AuxiliaryLocalPathHandler.class},
                (proxy, method, arguments) -> new Path(local, (String) arguments[0])));
    server.init(site);
    server.start();
    DataOutputBuffer token = new DataOutputBuffer();
    new Token<>(new byte[0], MapOutputs.SECRET, new Text(), new Text()).write(token);
    for (int job = 1; job <= JOBS; job++) {
      server.initializeApplication(
          new ApplicationInitializationContext(
              MapOutputs.USER, MapOutputs.applicationId(job), ByteBuffer.wrap(token.getData())));
    }
  }

  /** Loads Spark and Netty anew, with Netty where Spark's jar for YARN has it. */
  private static final class Shading extends ClassLoader {
    private static final String PREFIX = "org/sparkproject/";

    @Override
    protected synchronized Class<?> loadClass(String name, boolean resolve)
        throws ClassNotFoundException {
      if (!name.matches("org\\.(apache\\.spark|sparkproject|ibis\\.shim\\.SparkService).*")) {
        return super.loadClass(name, resolve);
      }
      Class<?> loaded = findLoadedClass(name);
      if (loaded != null) {
        return loaded;
      }
      String file = name.replace('.', '/').replace(PREFIX + "io/netty/", "io/netty/") + ".class";
      try (InputStream original = getResourceAsStream(file)) {
        byte[] bytes = AdapterLoader.relocate(original, PREFIX);
        return defineClass(name, bytes, 0, bytes.length);
      } catch (IOException missing) {
        throw new ClassNotFoundException(name, missing);
      }
    }
  }
}
