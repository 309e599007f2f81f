/** A whole YARN application that declares its bandwidth: an ApplicationMaster and its client. */
package org.ibis.example;
