package org.ibis.shim;

import java.io.FileDescriptor;
import java.io.IOException;
import java.util.concurrent.ThreadLocalRandom;

/** One segment that is sent in slices, each once the agent has granted it. Never waits. */
final class Fetch {
  /** The least worth waking for. */
  private static final int MIN_SLICE_BYTES = 64 << 10;

  /** Half of Hadoop's readahead, which is renewed between slices. */
  private static final int MAX_SLICE_BYTES = 2 << 20;

  /** A larger fetch has a stream even on an idle disk, since a rival may come while it lasts. */
  private static final long SMALL_BYTES = 4 << 20;

  /** Now and then a cached fetch has a stream too, in the hope of a {@link FreeSpell}. */
  private static final int CACHED_FETCHES_PER_QUESTION = 32;

  /** Well inside the 120 s of silence that Spark allows, and MapReduce's 180 s. */
  private static final int PATIENCE_MILLIS = 30_000;

  private final Segment segment;
  private final JobDirectory job;
  private final Stream stream;
  private long position;

  private Fetch(Segment segment, JobDirectory job, Stream stream) {
    this.segment = segment;
    this.job = job;
    this.stream = stream;
    position = segment.start;
    stream.setPatience(PATIENCE_MILLIS);
  }

  /** Null if the server is to send the segment itself, which may be null too. */
  static Fetch begin(Segment segment) {
    if (segment == null || segment.end <= segment.start) {
      return null;
    }
    try {
      JobDirectory job = JobDirectory.holding(segment.path);
      Stream stream = job == null ? null : charge(segment, job);
      if (stream != null) {
        return new Fetch(segment, job, stream);
      }
    } catch (IOException unreadable) {
      // The server meets the same error, and tells its client.
    } catch (Throwable fault) {
      Faults.report(fault);
    }
    segment.release();
    return null;
  }

  /** A stream would cost a small fetch as much again, so one that needs no turn is only counted. */
  private static Stream charge(Segment segment, JobDirectory job) throws IOException {
    long bytes = segment.end - segment.start;
    boolean small = bytes <= SMALL_BYTES;
    if (small && FreeSpell.covers(job, bytes)) {
      return null;
    }
    FileDescriptor file = segment.descriptor();
    boolean asks = ThreadLocalRandom.current().nextInt(CACHED_FETCHES_PER_QUESTION) == 0;
    if (small && !asks && NativeBridge.cached(file, segment.start, segment.end)) {
      job.payer().countRead(file, bytes);
      return null;
    }
    return job.payer().read(file, segment.start, segment.end);
  }

  long position() {
    return position;
  }

  boolean isDone() {
    return endsAfter(0);
  }

  boolean endsAfter(int bytes) {
    return position + bytes >= segment.end;
  }

  /** How many bytes may be sent now. If none, {@code retry} is run later, on another thread. */
  int nextSlice(Runnable retry) {
    if (!stream.tryPass(position, Math.min(position + MIN_SLICE_BYTES, segment.end), retry)) {
      return 0;
    }
    if (stream.paced()) {
      segment.cancelReadahead();
    } else {
      segment.readAhead(position);
      if (position == segment.start) {
        FreeSpell.begin(job, segment.path);
      }
    }
    int most = segment.copyBytes > 0 ? segment.copyBytes : MAX_SLICE_BYTES;
    return (int) Math.min(most, Math.min(stream.limit(), segment.end) - position);
  }

  void sent(int bytes) {
    position += bytes;
  }

  void end() {
    stream.close(position);
    segment.release();
  }
}
