package org.ibis.shim;

/** The shim's threads never keep a JVM alive, and never end one. */
final class Threads {
  /** Work that ends when its thread is interrupted. */
  interface Body {
    void run() throws InterruptedException;
  }

  private Threads() {}

  static Thread create(String name, Runnable body) {
    Thread thread = new Thread(body, name);
    thread.setDaemon(true);
    // The ResourceManager's default handler halts the JVM on an uncaught Error.
    thread.setUncaughtExceptionHandler(
        (failed, failure) -> Log.daemon().warn("IBIS thread " + name + " ended: " + failure));
    return thread;
  }

  static Thread start(String name, Body body) {
    Thread thread =
        create(
            name,
            () -> {
              try {
                body.run();
              } catch (InterruptedException stopped) {
                Thread.currentThread().interrupt();
              }
            });
    thread.start();
    return thread;
  }
}
