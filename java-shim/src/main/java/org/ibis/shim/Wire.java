package org.ibis.shim;

import java.nio.channels.FileChannel;
import java.util.function.Consumer;

/**
 * One connection of a shuffle server, whichever Netty it runs on. Public only for the adapters,
 * which live in class loaders of their own.
 *
 * @param <W> a write: a message and the future that its sender listens to
 */
public interface Wire<W> {
  /** Hands on a write that was kept back, unchanged. */
  void pass(W write);

  /** Sends part of a file, and leaves it open. {@code done} gets null, or what went wrong. */
  void send(FileChannel file, long position, long count, Consumer<Throwable> done);

  /** Sends bytes. {@code done} gets null, or what went wrong. */
  void send(byte[] bytes, Consumer<Throwable> done);

  /** Sends whatever the write's message has ahead of its file's bytes. */
  void sendHeader(Segment segment);

  /** Frees the message of a write that was not passed on, and tells its sender the outcome. */
  void finish(W write, Throwable failure);

  /** Runs {@code task} on the connection's event loop. Any thread may call this. */
  void execute(Runnable task);

  /** Runs {@code task} once the connection is closed, even if it is closed already. */
  void whenClosed(Runnable task);

  /** Closes the connection. */
  void disconnect();
}
