/** The hands of {@code ibis rebalance} in HDFS, in a JVM of their own. They decide nothing. */
package org.ibis.shim.mover;
