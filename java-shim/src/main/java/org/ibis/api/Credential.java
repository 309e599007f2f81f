package org.ibis.api;

/** A job, and the secret that lets its ApplicationMaster speak for it. */
final class Credential {
  final String application;
  final String secret;

  Credential(String application, String secret) {
    this.application = application;
    this.secret = secret;
  }
}
