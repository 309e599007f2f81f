package org.ibis.shim;

/** What a stream's I/O is for: the {@code kind} label of the metrics. */
enum Kind {
  HDFS,
  SHUFFLE,
  SPILL,
  BACKGROUND,
  OTHER
}
