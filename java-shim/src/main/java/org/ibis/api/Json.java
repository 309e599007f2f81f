package org.ibis.api;

import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Just enough JSON for the broker's answers, since this jar may depend on nothing. */
final class Json {
  private static final int MAX_DEPTH = 32;
  private static final String ESCAPES = "\"\\/bfnrt";
  private static final String ESCAPED = "\"\\/\b\f\n\r\t";

  private final String text;
  private int at;

  private Json(String text) {
    this.text = text;
  }

  /** A JSON string, in ASCII. */
  static String quote(String text) {
    StringBuilder json = new StringBuilder("\"");
    for (int index = 0; index < text.length(); index++) {
      char next = text.charAt(index);
      if (next < ' ' || next > '~' || next == '"' || next == '\\') {
        json.append(String.format("\\u%04x", (int) next));
      } else {
        json.append(next);
      }
    }
    return json.append('"').toString();
  }

  /** Values are maps, lists, strings, doubles, booleans and nulls. */
  static Map<String, Object> parseObject(String text) throws IOException {
    Json json = new Json(text);
    try {
      json.expect("{");
      Map<String, Object> object = json.object(0);
      if (!text.substring(json.at).trim().isEmpty()) {
        throw json.malformed();
      }
      return object;
    } catch (IndexOutOfBoundsException | NumberFormatException cutShort) {
      throw json.malformed();
    }
  }

  private Object value(int depth) throws IOException {
    if (depth > MAX_DEPTH) {
      throw malformed();
    } else if (take("{")) {
      return object(depth + 1);
    } else if (take("[")) {
      return array(depth + 1);
    } else if (take("\"")) {
      return string();
    } else if (take("null")) {
      return null;
    } else if (take("true")) {
      return true;
    } else if (take("false")) {
      return false;
    }
    int start = at;
    while ("+-.0123456789eE".indexOf(text.charAt(at)) >= 0) {
      at++;
    }
    return Double.valueOf(text.substring(start, at));
  }

  private Map<String, Object> object(int depth) throws IOException {
    Map<String, Object> members = new HashMap<>();
    while (!take("}")) {
      if (!members.isEmpty()) {
        expect(",");
      }
      expect("\"");
      String name = string();
      expect(":");
      members.put(name, value(depth));
    }
    return members;
  }

  private List<Object> array(int depth) throws IOException {
    List<Object> items = new ArrayList<>();
    while (!take("]")) {
      if (!items.isEmpty()) {
        expect(",");
      }
      items.add(value(depth));
    }
    return items;
  }

  private String string() {
    StringBuilder string = new StringBuilder();
    for (char next = text.charAt(at++); next != '"'; next = text.charAt(at++)) {
      if (next != '\\') {
        string.append(next);
      } else if (text.charAt(at) == 'u') {
        string.append((char) Integer.parseInt(text.substring(at + 1, at + 5), 16));
        at += 5;
      } else {
        string.append(ESCAPED.charAt(ESCAPES.indexOf(text.charAt(at++))));
      }
    }
    return string.toString();
  }

  /** Skips white space, and then {@code word} if it is next. */
  private boolean take(String word) {
    while (Character.isWhitespace(text.charAt(at))) {
      at++;
    }
    boolean found = text.startsWith(word, at);
    at += found ? word.length() : 0;
    return found;
  }

  private void expect(String word) throws IOException {
    if (!take(word)) {
      throw malformed();
    }
  }

  private IOException malformed() {
    return new IOException("the answer is not JSON, near character " + at);
  }
}
