package org.ibis.api;

import static org.junit.jupiter.api.Assertions.assertEquals;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.junit.jupiter.api.Test;

final class BrokerAddressesTest {
  private final Configuration conf = new YarnConfiguration();

  private String after(String key, String value) {
    conf.set(key.startsWith("ibis.") ? key : "yarn.resourcemanager." + key, value);
    return String.join(" ", BrokerAddresses.from(name -> conf.getTrimmed(name, "")));
  }

  @Test
  void theBrokerIsOnTheResourceManagersHostUnlessItIsNamed() {
    assertEquals("127.0.0.1:9891", after("ha.rm-ids", "unused"));
    assertEquals("rm:9891", after("hostname", "rm"));
    assertEquals("[fd00::1]:9891", after("hostname", "fd00::1"));
    assertEquals("other:9891", after("address", "other:8032"));
    assertEquals("a:1 b:2", after("ibis.broker.address", " a:1,\n b:2, "));
  }

  @Test
  void underHaEachResourceManagerMayHaveOne() {
    after("ha.enabled", "TRUE");
    assertEquals("", after("ha.rm-ids", "one, two"));
    assertEquals("h2:9891", after("hostname.two", "h2"));
    assertEquals("h1:9891 h2:9891", after("address.one", "h1:8032"));
  }
}
