/** The shuffle adapter for Netty 4. Each server gets a copy that is linked to its own Netty. */
package org.ibis.shim.netty4;
