package org.ibis.shim;

import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

final class RecordedLog implements Log {
  final List<String> infos = new CopyOnWriteArrayList<>();
  final List<String> warnings = new CopyOnWriteArrayList<>();

  @Override
  public void info(String line) {
    infos.add(line);
  }

  @Override
  public void warn(String line) {
    warnings.add(line);
  }
}
