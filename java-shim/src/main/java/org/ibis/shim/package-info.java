/**
 * Connects stock Hadoop to IBIS.
 *
 * <p>Only the names of {@link org.ibis.shim.Premain}, {@link org.ibis.shim.DataNodePlugin} and
 * {@link org.ibis.shim.ResourceManagerPlugin} are an interface. {@link org.ibis.shim.Gates} is
 * public because code woven into Hadoop's classes calls it.
 */
package org.ibis.shim;
