/**
 * Lets an ApplicationMaster say what its job wants of the cluster's disks. Start at {@link
 * org.ibis.api.IbisJob}.
 */
package org.ibis.api;
