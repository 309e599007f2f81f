package org.ibis.shim;

import java.nio.ByteBuffer;

/**
 * The exports of libibis_native.so that choose by load. None throws or leaves the process. Volumes
 * are storage ids with commas between, and Hadoop's own choice comes first.
 */
final class NativePlacement {
  /** From {@link #update}: that was not the JSON of disks' loads. */
  static final int UNREADABLE = -1;

  private NativePlacement() {}

  /** How many nodes to draw for each replica. */
  static native int draws();

  /** Replaces the figures from a direct buffer, and returns how many disks count. */
  static native int update(boolean ofDataNode, ByteBuffer json, int length, long delayMillis);

  /** The index of the candidate that gets a new replica. Semicolons part the candidates. */
  static native int place(boolean ofDataNode, String candidates);

  /** Whether to try a writer's neighbours in place of its own node. */
  static native boolean shouldLeave(String volumes);

  /** The index of the replica to read first. {@code chance} is random, from 0 to 1. */
  static native int read(String replicas, double chance);
}
