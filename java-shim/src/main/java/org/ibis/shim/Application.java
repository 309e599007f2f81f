package org.ibis.shim;

import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;

/** One entry of the report in protocol/src/broker.rs. */
final class Application {
  /** With these bounds, no application can crowd the others out of a report. */
  static final int MAX_TEXT_CHARS = 256;

  static final int MAX_REQUESTS = 32;

  private final String id;
  private final String name;
  private final String user;
  private final String queue;
  private final List<String> tags = new ArrayList<>();
  private final Map<String, String> settings;

  Application(
      String id,
      String name,
      String user,
      String queue,
      Collection<String> allTags,
      Map<String, String> settings) {
    this.id = id;
    this.name = name;
    this.user = user;
    this.queue = queue;
    this.settings = settings;
    if (allTags != null) {
      allTags.stream()
          .filter(tag -> tag.trim().toLowerCase(Locale.ROOT).startsWith("ibis"))
          .sorted()
          .limit(MAX_REQUESTS)
          .forEach(tags::add);
    }
  }

  static String report(List<Application> applications) {
    StringBuilder json = new StringBuilder("{\"applications\":[");
    for (Application application : applications) {
      application.appendTo(separate(json));
    }
    return json.append("]}").toString();
  }

  private void appendTo(StringBuilder json) {
    json.append('{');
    member(json, "id", id);
    member(json, "name", name);
    member(json, "user", user);
    member(json, "queue", queue);
    json.append(",\"tags\":[");
    tags.forEach(tag -> string(separate(json), tag));
    json.append("],\"settings\":{");
    settings.forEach((key, value) -> member(json, key, value));
    json.append("}}");
  }

  private static void member(StringBuilder json, String key, String value) {
    string(separate(json), key);
    string(json.append(':'), value);
  }

  private static void string(StringBuilder json, String text) {
    Text.appendJson(json, Text.clip(text, MAX_TEXT_CHARS));
  }

  private static StringBuilder separate(StringBuilder json) {
    char last = json.charAt(json.length() - 1);
    return last == '[' || last == '{' ? json : json.append(',');
  }

  @Override
  public boolean equals(Object object) {
    if (!(object instanceof Application)) {
      return false;
    }
    Application other = (Application) object;
    return id.equals(other.id)
        && Objects.equals(name, other.name)
        && Objects.equals(user, other.user)
        && Objects.equals(queue, other.queue)
        && tags.equals(other.tags)
        && settings.equals(other.settings);
  }

  @Override
  public int hashCode() {
    return id.hashCode();
  }
}
