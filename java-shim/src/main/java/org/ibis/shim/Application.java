package org.ibis.shim;

import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;

/** One entry of a {@link Report}. */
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
  private final List<String> secrets;

  Application(
      String id,
      String name,
      String user,
      String queue,
      Collection<String> allTags,
      Map<String, String> settings,
      List<String> secrets) {
    this.id = id;
    this.name = name;
    this.user = user;
    this.queue = queue;
    this.settings = settings;
    this.secrets = secrets;
    if (allTags != null) {
      allTags.stream()
          .filter(tag -> tag.trim().toLowerCase(Locale.ROOT).startsWith("ibis"))
          .sorted()
          .limit(MAX_REQUESTS)
          .forEach(tags::add);
    }
  }

  void appendTo(JsonText json) {
    json.open('{').member("id", id).member("name", name).member("user", user);
    json.member("queue", queue).member("tags", tags).member("secrets", secrets);
    json.key("settings").open('{');
    settings.forEach(json::member);
    json.close('}').close('}');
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
        && settings.equals(other.settings)
        && secrets.equals(other.secrets);
  }

  @Override
  public int hashCode() {
    return id.hashCode();
  }
}
