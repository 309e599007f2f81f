package org.ibis.shim;

/** Makes other people's text safe to pass on. */
final class Text {
  private static final int MAX_LINE_CHARS = 4096;

  private Text() {}

  /** At most {@code maxChars} of the text, with "..." after them if there was more. */
  static String clip(String text, int maxChars) {
    if (text == null) {
      return "";
    }
    return text.length() <= maxChars ? text : text.substring(0, maxChars) + "...";
  }

  static String oneLine(String text) {
    return clip(text, MAX_LINE_CHARS).replaceAll("[\\p{Cc}\\p{Zl}\\p{Zp}]+", " ");
  }

  /** Appends a JSON string. Half a surrogate pair, which JSON readers refuse, becomes U+FFFD. */
  static void appendJson(StringBuilder json, String text) {
    json.append('"');
    for (int at = 0; at < text.length(); ) {
      int point = text.codePointAt(at);
      at += Character.charCount(point);
      if (point == '"' || point == '\\') {
        json.append('\\').appendCodePoint(point);
      } else if (point < ' ') {
        json.append(String.format("\\u%04x", point));
      } else {
        json.appendCodePoint(Character.getType(point) == Character.SURROGATE ? 0xFFFD : point);
      }
    }
    json.append('"');
  }
}
