package org.ibis.shim;

import java.io.IOException;
import java.net.InetAddress;
import java.net.NetworkInterface;
import java.net.SocketTimeoutException;
import java.net.URL;
import java.nio.file.Path;

/** Sends reports to the broker on this host. */
final class BrokerLink implements AutoCloseable {
  private static final int TIMEOUT_MILLIS = 5000;

  private final String addresses;
  private final BrokerClient client;

  /** {@code addresses} is the value of ibis.broker.address. Either file may be null. */
  BrokerLink(String addresses, Path authority, Path secretFile) {
    this.addresses = addresses;
    this.client = new BrokerClient("report", TIMEOUT_MILLIS, authority, secretFile);
  }

  @Override
  public void close() {
    client.close();
  }

  /** Throws {@link SocketTimeoutException} if a broker is there but does not answer. */
  void put(String report) throws IOException {
    String problem = null;
    boolean silent = false;
    for (String address : addresses.split(",", -1)) {
      try {
        URL url = client.url(address.trim(), "/v1/applications");
        if (isLocal(url.getHost())) {
          client.send("PUT", url, report, null);
          return;
        }
      } catch (IOException failure) {
        problem = (problem == null ? "" : problem + "; ") + address + ": " + failure;
        silent |= failure instanceof SocketTimeoutException;
      }
    }
    if (silent) {
      throw new SocketTimeoutException(problem);
    }
    throw new IOException(
        problem != null ? problem : "ibis.broker.address=" + addresses + " names no local address");
  }

  private static boolean isLocal(String host) throws IOException {
    InetAddress address = InetAddress.getByName(host);
    return address.isLoopbackAddress()
        || address.isAnyLocalAddress()
        || NetworkInterface.getByInetAddress(address) != null;
  }
}
