package org.ibis.shim;

import java.io.File;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.lang.reflect.Field;
import java.nio.file.FileVisitResult;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.SimpleFileVisitor;
import java.nio.file.attribute.BasicFileAttributes;

/**
 * What the code woven into localization and log aggregation calls. Not for other callers.
 *
 * <p>The NodeManager runs each such errand for one job on a thread of its own, which may wait.
 * Nothing is thrown from here.
 */
public final class Errands {
  private static final ThreadLocal<String> APPLICATION = new ThreadLocal<>();

  /** {@code ContainerLocalizer.appId}. Null, and no download is charged, until every hook is in. */
  private static volatile Field localizersApplication;

  private Errands() {}

  static void armDownloads(Field application) {
    localizersApplication = application;
  }

  /** This thread now works for the application of a {@code ContainerLocalizer}. */
  public static void beginDownload(Object localizer) {
    Field application = localizersApplication;
    try {
      begin(application == null ? null : (String) application.get(localizer));
    } catch (IllegalAccessException fault) {
      Faults.report(fault);
    }
  }

  /**
   * This thread now works for {@code application}. Hadoop runs each errand as a user object of its
   * own, so the HDFS clients that it makes are not shared through {@code FileSystem}'s cache.
   */
  public static void begin(String application) {
    APPLICATION.set(application);
  }

  /** The thread is a pool's, and its next errand may be another job's. */
  public static void end() {
    begin(null);
  }

  /** What to write through in place of {@code file}, which is new and empty. */
  public static FileOutputStream writing(FileOutputStream file) {
    Payer payer = payer();
    try {
      Stream stream = payer == null ? null : payer.write(file.getFD(), 0);
      return stream == null ? file : new PacedOutput(file.getFD(), stream);
    } catch (Throwable fault) {
      Faults.report(fault);
      return file;
    }
  }

  /** What to read through in place of {@code file}, which has just been opened at {@code path}. */
  public static FileInputStream reading(FileInputStream file, File path) {
    Payer payer = payer();
    try {
      long bytes = payer == null ? 0 : path.length();
      Stream stream = bytes == 0 ? null : payer.read(file.getFD(), 0, bytes);
      return stream == null ? file : new PacedInput(file.getFD(), stream);
    } catch (Throwable fault) {
      Faults.report(fault);
      return file;
    }
  }

  /**
   * After a resource has been downloaded to {@code destination}. An archive's files pass no hook,
   * and {@code tar} may have written them, so they join the job's backlog now.
   */
  public static void unpacked(org.apache.hadoop.fs.Path destination) {
    Payer payer = payer();
    try {
      File directory = new File(destination.toUri().getPath());
      if (payer != null && directory.isDirectory()) {
        Files.walkFileTree(directory.toPath(), new Charging(payer));
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  private static Payer payer() {
    String application = APPLICATION.get();
    return application == null ? null : new Payer(application, Kind.OTHER);
  }

  /** Follows no link, and passes over what an archive has made unreadable. */
  private static final class Charging extends SimpleFileVisitor<Path> {
    private final Payer payer;

    Charging(Payer payer) {
      this.payer = payer;
    }

    @Override
    public FileVisitResult visitFile(Path path, BasicFileAttributes attributes) throws IOException {
      long bytes = attributes.size();
      if (attributes.isRegularFile() && bytes > 0 && Files.isReadable(path)) {
        try (FileInputStream file = new FileInputStream(path.toFile())) {
          Stream stream = payer.write(file.getFD(), 0);
          if (stream != null) {
            stream.pass(bytes, bytes + 1);
            stream.close(bytes);
          }
        }
      }
      return FileVisitResult.CONTINUE;
    }

    @Override
    public FileVisitResult visitFileFailed(Path path, IOException failure) {
      return FileVisitResult.CONTINUE;
    }
  }
}
