package org.ibis.shim;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNotSame;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.FileDescriptor;
import java.lang.reflect.Constructor;
import java.lang.reflect.Field;
import org.apache.hadoop.io.ReadaheadPool;
import org.apache.hadoop.io.ReadaheadPool.ReadaheadRequest;

/** Checks, in a JVM with the agent and the real library, what no daemon can be made to do. */
final class NativeProbe {
  static final String PASSED = "the probe passed";

  private NativeProbe() {}

  public static void main(String[] arguments) throws Exception {
    Installation.loadLibrary();
    FileDescriptor closed = new FileDescriptor();
    assertEquals(0, NativeBridge.open(FileDescriptor.in, "job", "ann", "hdfs", false, 0, 1));
    NativeBridge.configure(arguments[0], "");
    assertEquals(0, NativeBridge.open(closed, null, null, null, true, 0, 0));
    assertEquals(0, NativeBridge.open(null, "", "", "", false, -1, -1));
    assertEquals(NativeBridge.UNSCHEDULED, NativeBridge.advance(12345, 0, 1));
    assertFalse(NativeBridge.paced(12345));
    NativeBridge.close(12345, 0);
    assertNull(NativeBridge.takeNotice());

    assertEquals(0, NativeBridge.panicForTest());
    assertTrue(NativeBridge.takeNotice().contains("panic"));
    assertEquals(1, NativeBridge.failOpens());

    assertNull(new BlockHooks().apply());
    readaheadIsSkippedOnlyWhilePaced(closed);
    System.out.println(PASSED);
  }

  private static void readaheadIsSkippedOnlyWhilePaced(FileDescriptor fd) throws Exception {
    // Hadoop hands the pool out only where it has libhadoop.so.
    Constructor<ReadaheadPool> constructor = ReadaheadPool.class.getDeclaredConstructor();
    constructor.setAccessible(true);
    ReadaheadPool pool = constructor.newInstance();
    ReadaheadRequest first = pool.readaheadStream("", fd, 0, 10, 1000, null);
    assertNotNull(first);

    Stream stream = new Stream(12345, false);
    field(Stream.class, "paced").set(stream, true);
    Operation.current().read = new BlockRead(stream, 0, new Checksums(512, 4));
    assertSame(first, pool.readaheadStream("", fd, 100, 10, 1000, first));

    // The library does not know this handle, and so calls it unscheduled.
    Gates.read(100, 200);
    assertNotSame(first, pool.readaheadStream("", fd, 100, 10, 1000, first));
  }

  private static Field field(Class<?> owner, String name) throws NoSuchFieldException {
    Field field = owner.getDeclaredField(name);
    field.setAccessible(true);
    return field;
  }
}
