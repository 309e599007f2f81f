package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Arrays.asList;
import static java.util.Collections.emptyList;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Proxy;
import java.util.List;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.yarn.api.records.ApplicationAttemptId;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMApp;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.attempt.RMAppAttempt;
import org.ibis.api.internal.Secret;
import org.junit.jupiter.api.Test;

final class MasterSecretsTest {
  private final MasterSecrets secrets = new MasterSecrets();

  private static <T> T standIn(Class<T> type, InvocationHandler answers) {
    return type.cast(Proxy.newProxyInstance(type.getClassLoader(), new Class<?>[] {type}, answers));
  }

  private List<String> reported(int attemptNumber, String password) {
    Object id = ApplicationAttemptId.newInstance(ApplicationId.newInstance(1, 1), attemptNumber);
    Object token =
        password == null
            ? null
            : new Token<>(new byte[0], password.getBytes(UTF_8), new Text(), new Text());
    RMAppAttempt attempt =
        standIn(
            RMAppAttempt.class,
            (self, method, arguments) -> method.getName().equals("getAMRMToken") ? token : id);
    RMApp app = standIn(RMApp.class, (self, method, arguments) -> attempt);
    secrets.track(asList(app));
    return secrets.of(app);
  }

  private static String of(String password) {
    return Secret.from(password.getBytes(UTF_8));
  }

  @Test
  void onlyTheCurrentAttemptsLastTwoTokensCount() {
    assertEquals(emptyList(), reported(1, null));
    assertEquals(asList(of("a")), reported(1, "a"));
    assertEquals(asList(of("b"), of("a")), reported(1, "b"));
    assertEquals(asList(of("b"), of("a")), reported(1, "b"));
    assertEquals(asList(of("c"), of("b")), reported(1, "c"));
    assertEquals(emptyList(), reported(2, null));
    assertEquals(asList(of("d")), reported(2, "d"));
  }

  /** Jobs carry their own copy of the API, of any age. The value is from Python's hmac. */
  @Test
  void theDerivationNeverChanges() {
    assertEquals(
        "8927965e125a89619c6ec5e9dade2ba3f523956ab40b8e20efd53f6fbaf8d306", of("password"));
  }
}
