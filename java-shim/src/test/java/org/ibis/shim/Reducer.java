package org.ibis.shim;

import java.io.Closeable;

/** One connection to a shuffle server. Closing it from another thread cancels a fetch. */
interface Reducer extends Closeable {
  /** One partition from each of the job's maps, joined. */
  byte[] fetch(int partition) throws Exception;

  static Reducer connect(Route route, Rig rig, MapOutputs job) throws Exception {
    return route.isSpark() ? new SparkReducer(route, rig, job) : new HttpReducer(route, rig, job);
  }
}
