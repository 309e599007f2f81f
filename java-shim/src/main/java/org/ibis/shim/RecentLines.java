package org.ibis.shim;

import java.util.LinkedHashSet;
import java.util.Set;

/** The last few distinct lines. */
final class RecentLines {
  private static final int CAPACITY = 256;

  private final Set<String> lines = new LinkedHashSet<>();

  /** True if the line is new. */
  boolean add(String line) {
    boolean added = lines.add(line);
    if (lines.size() > CAPACITY) {
      lines.remove(lines.iterator().next());
    }
    return added;
  }

  void clear() {
    lines.clear();
  }
}
