package org.ibis.shim;

import java.util.Collection;

/** Writes JSON, with the commas. Strings are cut at {@link Application#MAX_TEXT_CHARS}. */
final class JsonText {
  private final StringBuilder json = new StringBuilder();

  JsonText open(char bracket) {
    separate().append(bracket);
    return this;
  }

  JsonText close(char bracket) {
    json.append(bracket);
    return this;
  }

  JsonText key(String key) {
    string(key);
    json.append(':');
    return this;
  }

  JsonText member(String key, String value) {
    key(key).string(value);
    return this;
  }

  /** JSON has no NaN or infinity, so they are written as 0. */
  JsonText member(String key, double value) {
    key(key).json.append(Double.isFinite(value) ? value : 0);
    return this;
  }

  JsonText member(String key, Collection<String> values) {
    key(key).open('[');
    values.forEach(this::string);
    return close(']');
  }

  private void string(String text) {
    Text.appendJson(separate(), Text.clip(text, Application.MAX_TEXT_CHARS));
  }

  private StringBuilder separate() {
    boolean first = json.length() == 0 || "[{:".indexOf(json.charAt(json.length() - 1)) >= 0;
    return first ? json : json.append(',');
  }

  @Override
  public String toString() {
    return json.toString();
  }
}
