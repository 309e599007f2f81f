package org.ibis.api;

import java.math.BigDecimal;
import java.time.Duration;
import java.util.Collections;
import java.util.Map;
import java.util.StringJoiner;
import java.util.TreeMap;

/**
 * What a job asks of the cluster's disks. Immutable.
 *
 * <p>Whatever is left out, or given as null, follows the job's tags and settings and then the
 * admin's defaults. No value is checked here: the broker judges them, and {@link JobStatus} tells
 * what it found.
 */
public final class Declaration {
  private static final Declaration EMPTY = new Declaration(Collections.emptyMap());

  /** Each value as JSON, by its name in the request. */
  private final Map<String, String> members;

  private Declaration(Map<String, String> members) {
    this.members = members;
  }

  /** Asks for nothing. */
  public static Declaration empty() {
    return EMPTY;
  }

  /** The job's claim on a contended disk, against the other jobs of its queue. */
  public Declaration withWeight(double weight) {
    String text = Double.toString(weight);
    return with("weight", Double.isFinite(weight) ? text : Json.quote(text));
  }

  /** A floor: the job gets this much over the whole cluster, if it has the work. */
  public Declaration withBandwidth(long bytesPerSecond) {
    return with("bandwidth", Long.toString(bytesPerSecond));
  }

  /** As {@link #withBandwidth(long)}, from text such as {@code 300m} or {@code 300 MiB/s}. */
  public Declaration withBandwidth(String rate) {
    return with("bandwidth", rate == null ? null : Json.quote(rate));
  }

  /** A cap: the job gets no more over the whole cluster, even from idle disks. */
  public Declaration withLimit(long bytesPerSecond) {
    return with("limit", Long.toString(bytesPerSecond));
  }

  /** As {@link #withLimit(long)}, from text such as {@code 300m} or {@code 300 MiB/s}. */
  public Declaration withLimit(String rate) {
    return with("limit", rate == null ? null : Json.quote(rate));
  }

  /** A target for the job's small requests. */
  public Declaration withLatency(Duration target) {
    if (target == null) {
      return with("latency", null);
    }
    BigDecimal millis = BigDecimal.valueOf(target.getSeconds(), -3);
    millis = millis.add(BigDecimal.valueOf(target.getNano(), 6));
    return with("latency", millis.stripTrailingZeros().toPlainString());
  }

  private Declaration with(String name, String json) {
    Map<String, String> changed = new TreeMap<>(members);
    changed.compute(name, (unused, old) -> json);
    return new Declaration(changed);
  }

  String toJson() {
    StringJoiner json = new StringJoiner(",", "{", "}");
    members.forEach((name, value) -> json.add(Json.quote(name) + ":" + value));
    return json.toString();
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof Declaration && members.equals(((Declaration) other).members);
  }

  @Override
  public int hashCode() {
    return members.hashCode();
  }

  @Override
  public String toString() {
    return toJson();
  }
}
