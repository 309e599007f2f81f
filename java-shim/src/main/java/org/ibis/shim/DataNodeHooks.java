package org.ibis.shim;

/** A group of hooks that is of use only beside {@link BlockHooks}, and so is off when that is. */
abstract class DataNodeHooks extends HookGroup {
  DataNodeHooks(String name) {
    super(name);
  }

  abstract void planOwn() throws Unavailable;

  @Override
  final void plan() throws Unavailable {
    new BlockHooks().plan();
    planOwn();
  }

  static Class<?> datanode(String name) throws Unavailable {
    return Members.type("org.apache.hadoop.hdfs.server.datanode." + name);
  }
}
