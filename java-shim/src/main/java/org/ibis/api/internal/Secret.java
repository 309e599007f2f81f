package org.ibis.api.internal;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.math.BigInteger;
import java.security.GeneralSecurityException;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;

/**
 * How an ApplicationMaster proves to the broker which job it is. Not part of the API.
 *
 * <p>Only it and the ResourceManager hold its AMRM token, so both derive the secret from that, and
 * nothing has to be handed out. The derivation is one-way: the broker cannot call YARN with it.
 */
public final class Secret {
  private static final String ALGORITHM = "HmacSHA256";
  private static final String PURPOSE = "ibis-declaration-v1";

  private Secret() {}

  /** The secret for a token's password, as 64 hexadecimal digits. */
  public static String from(byte[] tokenPassword) {
    try {
      Mac mac = Mac.getInstance(ALGORITHM);
      mac.init(new SecretKeySpec(tokenPassword, ALGORITHM));
      return String.format("%064x", new BigInteger(1, mac.doFinal(PURPOSE.getBytes(US_ASCII))));
    } catch (GeneralSecurityException missing) {
      throw new IllegalStateException("every Java platform has " + ALGORITHM, missing);
    }
  }
}
