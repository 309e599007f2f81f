package org.ibis.shim;

/** Something that IBIS needs is missing or wrong. The message is fit for the daemon's log. */
final class Unavailable extends Exception {
  private static final long serialVersionUID = 1L;

  Unavailable(String reason) {
    super(reason);
  }

  /** One line about any failure. */
  static String reason(Throwable failure) {
    return failure instanceof Unavailable ? failure.getMessage() : failure.toString();
  }
}
