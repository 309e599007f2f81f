package org.ibis.shim;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.StringJoiner;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.hadoop.conf.Configurable;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.FsVolumeSpi;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.RoundRobinVolumeChoosingPolicy;
import org.apache.hadoop.hdfs.server.datanode.fsdataset.VolumeChoosingPolicy;
import org.apache.hadoop.util.ReflectionUtils;

/**
 * For {@code dfs.datanode.fsdataset.volume.choosing.policy}: Hadoop's round robin, unless another
 * volume is clearly better. It may run under the dataset's lock, and in several threads at once.
 */
public final class LoadAwareVolumes<V extends FsVolumeSpi>
    implements VolumeChoosingPolicy<V>, Configurable {
  private static final Placement PLACEMENT = Placement.DATA_NODE;
  private static final AtomicBoolean FED = new AtomicBoolean();

  private final VolumeChoosingPolicy<V> stock = new RoundRobinVolumeChoosingPolicy<>();

  /** Asked of one volume at a time, so that it has room by the running release's own rule. */
  private final VolumeChoosingPolicy<V> inspector = new RoundRobinVolumeChoosingPolicy<>();

  private Configuration conf;

  @Override
  public void setConf(Configuration given) {
    conf = given;
    ReflectionUtils.setConf(stock, given);
    ReflectionUtils.setConf(inspector, given);
    if (FED.compareAndSet(false, true)) {
      LoadFeed.start(PLACEMENT);
    }
  }

  @Override
  public Configuration getConf() {
    return conf;
  }

  @Override
  public V chooseVolume(List<V> volumes, long size, String storageId) throws IOException {
    V usual = stock.chooseVolume(volumes, size, storageId);
    if (volumes.size() < 2 || !PLACEMENT.hasFigures()) {
      return usual;
    }
    try {
      List<V> candidates = new ArrayList<>(volumes);
      Collections.rotate(candidates, -candidates.indexOf(usual));
      while (true) {
        int index = PLACEMENT.place(ids(candidates));
        if (index == 0 || hasRoom(candidates.get(index), size)) {
          return candidates.get(index);
        }
        candidates.remove(index);
      }
    } catch (RuntimeException | LinkageError fault) {
      PLACEMENT.report(fault);
      return usual;
    }
  }

  private String ids(List<V> volumes) {
    StringJoiner ids = new StringJoiner(";");
    volumes.forEach(volume -> ids.add(volume.getStorageID()));
    return ids.toString();
  }

  private boolean hasRoom(V volume, long size) {
    try {
      inspector.chooseVolume(Collections.singletonList(volume), size, null);
      return true;
    } catch (IOException full) {
      return false;
    }
  }
}
