package org.ibis.shim;

/**
 * Puts who is to be charged into each HDFS client's name, which reaches every DataNode that serves
 * it. protocol/src/tenant.rs reads the tag. To a DataNode without IBIS it is only a longer name.
 *
 * <p>This is on the path of every task's start, so it uses no lambda and no regular expression.
 * Hadoop is reached by reflection, as it may be in a class loader below this one.
 */
public final class ClientTags {
  private static final String TAG = "_ibis1=";
  private static final String NAME_KEY = "ibis.client.name";
  private static final String APPLICATION_KEY = "ibis.application";
  private static final int MAX_NAME_LENGTH = 64;
  private static final int MAX_USER_LENGTH = 128;
  private static final ThreadLocal<String> ACTING_FOR = new ThreadLocal<>();

  /** From the latest client that was given one. */
  private static volatile String name;

  private static volatile ClassLoader hadoop;
  private static volatile boolean warnedOfName;
  private static volatile boolean warnedOfApplication;

  private ClientTags() {}

  /**
   * Charges the clients that this thread makes from now on to {@code application}, or with null, to
   * whomever they would be. Returns the previous value.
   */
  static String actFor(String application) {
    String previous = ACTING_FOR.get();
    ACTING_FOR.set(application);
    return previous;
  }

  /** Called by Hadoop as it makes a client, with the task part of its name. Never throws. */
  public static String tag(String task, Object configuration) {
    try {
      hadoop = configuration.getClass().getClassLoader();
      // The library that a NodeManager or `ibis run` preloads sees those reads by itself.
      if (System.getenv("IBIS_RUN_SOCKET") == null
          && "true".equalsIgnoreCase(setting(configuration, "dfs.client.read.shortcircuit"))) {
        ClientWeaver.hookShortCircuitReads();
      }
      String twins = setting(configuration, Twins.KEY);
      if (!twins.isEmpty() && !twins.equalsIgnoreCase("false")) {
        Twins.prepare(twins);
      }
      // A job's configuration may have a name that was meant for the service that submitted it.
      String given = application() == null ? nameIn(configuration) : null;
      if (given != null) {
        name = given;
      }
      return task + TAG + tenant(given);
    } catch (Throwable fault) {
      return task;
    }
  }

  /** Who is charged for what this thread reads without a DataNode. */
  static String tenant() throws ReflectiveOperationException {
    return tenant(name);
  }

  private static String tenant(String clientName) throws ReflectiveOperationException {
    String application = application();
    if (application != null) {
      return application;
    }
    return clientName != null ? "client:" + clientName : "user:" + user();
  }

  private static String application() {
    String application = ACTING_FOR.get();
    if (application == null) {
      application = givenApplication();
    }
    return application != null ? application : applicationOf(System.getenv("CONTAINER_ID"));
  }

  private static String givenApplication() {
    String given = System.getProperty(APPLICATION_KEY, "").trim();
    if (given.isEmpty() || isApplication(given)) {
      return given.isEmpty() ? null : given;
    }
    if (!warnedOfApplication) {
      warnedOfApplication = true;
      warn(
          APPLICATION_KEY
              + " is \""
              + given
              + "\"; expected an id such as application_1700000000000_0007. It is ignored");
    }
    return null;
  }

  private static boolean isApplication(String text) {
    String[] fields = text.split("_", -1);
    try {
      return fields.length == 3
          && fields[0].equals("application")
          && isName(text)
          && text.indexOf('-') < 0
          && Long.parseLong(fields[1]) >= 0
          && Integer.parseInt(fields[2]) >= 0;
    } catch (NumberFormatException notANumber) {
      return false;
    }
  }

  /** Null unless {@code container} is YARN's: other systems set the same variable. */
  static String applicationOf(String container) {
    String[] fields = container == null ? new String[0] : container.split("_", -1);
    int first = fields.length - 4;
    boolean fits = first == 1 || (first == 2 && fields[1].startsWith("e"));
    if (!fits || !fields[0].equals("container")) {
      return null;
    }
    return "application_" + fields[first] + "_" + fields[first + 1];
  }

  private static String nameIn(Object configuration) throws ReflectiveOperationException {
    String given = setting(configuration, NAME_KEY);
    if (given.isEmpty()) {
      given = System.getProperty(NAME_KEY, "").trim();
    }
    if (given.isEmpty() || isName(given)) {
      return given.isEmpty() ? null : given;
    }
    if (!warnedOfName) {
      warnedOfName = true;
      warn(
          NAME_KEY
              + " is \""
              + given
              + "\"; expected at most 64 of A-Z a-z 0-9 . _ -, such as hbase."
              + " This client's I/O is charged to its user");
    }
    return null;
  }

  private static boolean isName(String text) {
    for (int at = 0; at < text.length(); at++) {
      char letter = text.charAt(at);
      if (letter > 'z' || !(Character.isLetterOrDigit(letter) || "._-".indexOf(letter) >= 0)) {
        return false;
      }
    }
    return text.length() <= MAX_NAME_LENGTH;
  }

  static void warn(String line) {
    try {
      Log.daemon().warn(line);
    } catch (LinkageError noLogger) {
      // Hadoop and its logger are in another class loader, and stderr is the program's.
    }
  }

  static String setting(Object configuration, String key) throws ReflectiveOperationException {
    return (String)
        Class.forName("org.apache.hadoop.conf.Configuration", false, hadoop)
            .getMethod("getTrimmed", String.class, String.class)
            .invoke(configuration, key, "");
  }

  /** As Hadoop sees it, so a service that impersonates its caller charges the caller. */
  private static String user() throws ReflectiveOperationException {
    Class<?> type = Class.forName("org.apache.hadoop.security.UserGroupInformation", true, hadoop);
    Object current = type.getMethod("getCurrentUser").invoke(null);
    String user = (String) type.getMethod("getShortUserName").invoke(current);
    StringBuilder clean = new StringBuilder();
    for (int at = 0; at < user.length() && at < MAX_USER_LENGTH; at++) {
      char letter = user.charAt(at);
      // The name goes into the NameNode's edit log, and lines of every daemon's log.
      clean.append(Character.isISOControl(letter) || Character.isSurrogate(letter) ? '?' : letter);
    }
    return clean.toString();
  }
}
