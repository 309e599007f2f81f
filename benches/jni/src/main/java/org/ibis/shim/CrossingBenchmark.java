package org.ibis.shim;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.util.concurrent.TimeUnit;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.BenchmarkMode;
import org.openjdk.jmh.annotations.Fork;
import org.openjdk.jmh.annotations.Measurement;
import org.openjdk.jmh.annotations.Mode;
import org.openjdk.jmh.annotations.OutputTimeUnit;
import org.openjdk.jmh.annotations.Scope;
import org.openjdk.jmh.annotations.Setup;
import org.openjdk.jmh.annotations.State;
import org.openjdk.jmh.annotations.TearDown;
import org.openjdk.jmh.annotations.Warmup;

/**
 * What a lone reader pays at the gate, against a real agent. No data is read.
 *
 * <p>It is in the shim's package to reach the shipped classes. {@code -Dibis.program} and {@code
 * -Dibis.library} name the program and the native library.
 */
@State(Scope.Thread)
@BenchmarkMode(Mode.AverageTime)
@OutputTimeUnit(TimeUnit.NANOSECONDS)
@Fork(3)
@Warmup(iterations = 3, time = 1)
@Measurement(iterations = 5, time = 1)
public class CrossingBenchmark {
  private static final long PACKET_BYTES = 64 << 10;
  private static final long BLOCK_BYTES = 128 << 20;
  private static final String TASK = "DFSClient_attempt_1700000000000_0001_m_000000_0_1_1";

  private LocalAgent agent;
  private RandomAccessFile block;
  private long handle;
  private Stream stream;
  private long position;

  @Setup
  public void start() throws IOException, InterruptedException {
    System.load(System.getProperty("ibis.library"));
    agent = new LocalAgent(System.getProperty("ibis.program"));
    try {
      agent.awaitListening();
    } catch (IOException failure) {
      agent.close();
      throw failure;
    }
    NativeBridge.configure(agent.socket().toString(), "");
    block = new RandomAccessFile(agent.file("block").toFile(), "rw");
    block.setLength(BLOCK_BYTES);
    openBlock();
  }

  @TearDown
  public void stop() throws IOException {
    long limit = NativeBridge.advance(handle, position, position + 1);
    stream.close(position);
    block.close();
    agent.close();
    if (limit == NativeBridge.UNSCHEDULED || NativeBridge.failOpens() > 0) {
      throw new IllegalStateException("a stream went unscheduled, so the figures are void");
    }
  }

  private void openBlock() throws IOException {
    handle =
        NativeBridge.open(
            block.getFD(),
            NativeBridge.hdfsTenant(TASK, null),
            null,
            "hdfs",
            false,
            0,
            BLOCK_BYTES);
    stream = new Stream(handle, false);
    position = 0;
    stream.pass(0, PACKET_BYTES);
  }

  /** Moves on by a packet, and after a block's last one to a new stream, as a DataNode does. */
  private void nextPacket() throws IOException {
    position += PACKET_BYTES;
    if (position == BLOCK_BYTES) {
      stream.close(position);
      openBlock();
    }
  }

  /** A packet inside its grant, which never leaves Java. */
  @Benchmark
  public void gateInsideGrant() {
    stream.pass(position, position + PACKET_BYTES);
  }

  /** A packet's share of a whole block: opening, every gate, the reports and closing. */
  @Benchmark
  public void gateOverBlock() throws IOException {
    nextPacket();
    stream.pass(position, position + PACKET_BYTES);
  }

  /** The crossing alone: into Rust, through the guard and the table of streams, and back. */
  @Benchmark
  public boolean crossing() {
    return NativeBridge.paced(handle);
  }

  /** A crossing that reports progress to the agent. */
  @Benchmark
  public long advance() throws IOException {
    nextPacket();
    return NativeBridge.advance(handle, position, position + PACKET_BYTES);
  }
}
