package org.ibis.shim;

import java.io.ByteArrayInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.Token;

/** Whom one of a DataNode's operations is for. */
interface Caller {
  Payer RECOVERY = new Payer("background:recovery", Kind.BACKGROUND);
  Payer BALANCER = new Payer("background:balancer", Kind.BACKGROUND);
  Payer SCANNER = new Payer("background:scanner", Kind.BACKGROUND);

  Caller BALANCING = of(BALANCER);

  /** Only after the DataNode has checked access. {@code tokensChecked} says if that means much. */
  Payer payer(boolean tokensChecked) throws IOException;

  static Caller of(Payer payer) {
    return tokensChecked -> payer;
  }

  /** An HDFS client, whatever name it gives. */
  static Caller client(String name, Token<?> token) {
    return tokensChecked -> hdfs(name, tokensChecked ? userOf(token) : null);
  }

  /**
   * A client that asks for a copy to repair its pipeline. It gives the whole copy one timeout,
   * after which its write may fail, so neither end of the copy is held.
   */
  static Caller repairing(String name, Token<?> token) {
    return tokensChecked -> client(name, token).payer(tokensChecked).neverHeld();
  }

  /**
   * A request that only a DataNode should make. One with no name is recovery, and one with a name
   * repairs that client's pipeline. A token for anybody but the DataNodes' user disproves either.
   */
  static Caller peer(String name, Token<?> token) {
    return tokensChecked -> {
      String user = tokensChecked ? userOf(token) : null;
      if (user != null && !user.equals(UserGroupInformation.getLoginUser().getShortUserName())) {
        return hdfs(name, user);
      }
      return name.isEmpty() ? RECOVERY : hdfs(name, null).neverHeld();
    };
  }

  static Payer hdfs(String name, String user) {
    return new Payer(NativeBridge.hdfsTenant(name, user), user, Kind.HDFS);
  }

  static String userOf(Token<?> token) throws IOException {
    // Not Token.decodeIdentifier: that goes by the token's kind, which is not signed.
    BlockTokenIdentifier identifier = new BlockTokenIdentifier();
    identifier.readFields(new DataInputStream(new ByteArrayInputStream(token.getIdentifier())));
    return identifier.getUserId();
  }
}
