package org.ibis.shim;

/** Load-aware placement in a daemon's {@code /jmx}, as {@code org.ibis:type=Placement,name=…}. */
public interface PlacementMXBean {
  /** How many disks it has fresh figures of. With none, every choice is Hadoop's. */
  int getDisks();

  /** How many nodes or volumes have been chosen while it had figures. */
  long getChoices();

  /** How many of those were not Hadoop's own choice. */
  long getChoicesChanged();

  /** How often a writer's own node was too loaded or too full to be the first choice. */
  long getWritersNodesLeft();

  /** How often another replica was put first for a reader. */
  long getReadsChanged();
}
