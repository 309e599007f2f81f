package org.ibis.shim;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.yarn.api.records.ApplicationAttemptId;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMApp;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.attempt.RMAppAttempt;
import org.ibis.api.internal.Secret;

/** What each application's current ApplicationMaster can prove itself with. See {@link Secret}. */
final class MasterSecrets {
  private Map<ApplicationAttemptId, Known> attempts = new HashMap<>();

  /** Notes these applications' newest tokens, and forgets all other attempts. */
  void track(List<RMApp> unfinished) {
    Map<ApplicationAttemptId, Known> kept = new HashMap<>();
    for (RMApp app : unfinished) {
      RMAppAttempt attempt = app.getCurrentAppAttempt();
      Token<?> token = attempt == null ? null : attempt.getAMRMToken();
      if (token != null) {
        Known known = attempts.get(attempt.getAppAttemptId());
        boolean same = known != null && Arrays.equals(known.password, token.getPassword());
        kept.put(attempt.getAppAttemptId(), same ? known : new Known(token.getPassword(), known));
      }
    }
    attempts = kept;
  }

  /** Empty until YARN has given the attempt a token. */
  List<String> of(RMApp app) {
    RMAppAttempt attempt = app.getCurrentAppAttempt();
    Known known = attempt == null ? null : attempts.get(attempt.getAppAttemptId());
    return known == null ? Collections.emptyList() : known.secrets;
  }

  private static final class Known {
    final byte[] password;
    final List<String> secrets = new ArrayList<>();

    /** YARN replaces the token daily, and the last one is in use until the new one arrives. */
    Known(byte[] password, Known previous) {
      this.password = password;
      secrets.add(Secret.from(password));
      if (previous != null) {
        secrets.add(previous.secrets.get(0));
      }
    }
  }
}
