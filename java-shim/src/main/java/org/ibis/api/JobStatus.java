package org.ibis.api;

import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalDouble;
import java.util.OptionalLong;

/**
 * What a job was granted, and what it has received. Immutable.
 *
 * <p>The figures are from the broker's last answer, and stay while it is away, as the policy on the
 * nodes does. Before its first answer they are empty or zero.
 */
public final class JobStatus {
  static final JobStatus UNANSWERED =
      new JobStatus(Collections.emptyMap(), "no broker has answered yet");

  private final Map<String, Object> job;
  private final String problem;

  private JobStatus(Map<String, Object> job, String problem) {
    this.job = job;
    this.problem = problem;
  }

  static JobStatus parse(String answer) throws IOException {
    JobStatus status = new JobStatus(Json.parseObject(answer), null);
    if (!status.weight().isPresent()) {
      throw new IOException("the answer has no weight, so it is not from an IBIS broker");
    }
    return status;
  }

  JobStatus withProblem(String newProblem) {
    return new JobStatus(job, newProblem);
  }

  /** Whether the broker took the latest declaration when last asked. If not, see the problem. */
  public boolean isCurrent() {
    return problem == null;
  }

  /** Why this status is not current: the broker is away, or it refused a value, for example. */
  public Optional<String> problem() {
    return Optional.ofNullable(problem);
  }

  /** The weight granted, against the other jobs of the same queue. */
  public OptionalDouble weight() {
    return number(job, "weight");
  }

  /** The floor granted, in bytes a second. Less than was asked if the disks cannot meet it. */
  public OptionalLong bandwidth() {
    return whole(job, "bandwidth_bytes_per_second");
  }

  /** The cap in force, in bytes a second. */
  public OptionalLong limit() {
    return whole(job, "limit_bytes_per_second");
  }

  /** The latency target granted. */
  public Optional<Duration> latency() {
    OptionalDouble seconds = number(job, "latency_seconds");
    return seconds.isPresent()
        ? Optional.of(Duration.ofNanos(Math.round(seconds.getAsDouble() * 1e9)))
        : Optional.empty();
  }

  /** The bytes read and written for the job on all nodes, every replica counted. */
  public long receivedBytes() {
    return whole(job.get("received"), "bytes").orElse(0);
  }

  /** The recent rate of {@link #receivedBytes()}. */
  public long receivedBytesPerSecond() {
    return whole(job.get("received"), "bytes_per_second").orElse(0);
  }

  /** Why the job did not get what it asked for, such as a value above the admin's maximum. */
  public List<String> warnings() {
    List<String> warnings = new ArrayList<>();
    Object listed = job.get("warnings");
    if (listed instanceof List) {
      ((List<?>) listed).forEach(warning -> warnings.add(String.valueOf(warning)));
    }
    return Collections.unmodifiableList(warnings);
  }

  private static OptionalDouble number(Object object, String name) {
    Object value = object instanceof Map ? ((Map<?, ?>) object).get(name) : null;
    return value instanceof Double ? OptionalDouble.of((Double) value) : OptionalDouble.empty();
  }

  private static OptionalLong whole(Object object, String name) {
    OptionalDouble value = number(object, name);
    return value.isPresent()
        ? OptionalLong.of(Math.round(value.getAsDouble()))
        : OptionalLong.empty();
  }

  /** A line for a log. Its form may change. */
  @Override
  public String toString() {
    List<String> parts = new ArrayList<>();
    weight().ifPresent(weight -> parts.add("weight " + weight));
    bandwidth().ifPresent(rate -> parts.add("bandwidth " + rate + " B/s"));
    limit().ifPresent(rate -> parts.add("limit " + rate + " B/s"));
    latency().ifPresent(target -> parts.add("latency " + target.toNanos() / 1e6 + " ms"));
    parts.add("received " + receivedBytes() + " B at " + receivedBytesPerSecond() + " B/s");
    warnings().forEach(warning -> parts.add("warning: " + warning));
    problem().ifPresent(why -> parts.add("not current: " + why));
    return String.join("; ", parts);
  }
}
