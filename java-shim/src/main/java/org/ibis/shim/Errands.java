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
import java.nio.file.attribute.PosixFilePermission;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.WeakHashMap;
import org.apache.hadoop.conf.Configuration;

/**
 * What the code woven into localization and log aggregation calls. Not for other callers.
 *
 * <p>The NodeManager runs each such errand for one job on a thread of its own, which may wait.
 * Nothing is thrown from here.
 */
public final class Errands {
  private static final class Errand {
    final Payer payer;
    final Deadline deadline;

    /** Hadoop leaves some files to the garbage collector after an error. */
    final List<Runnable> streamEnds = new ArrayList<>();

    Errand(String application, Deadline deadline) {
      this.deadline = deadline;
      payer = new Payer(application, Kind.OTHER);
    }
  }

  /** The ResourceManager fails an attempt whose master is not up by then, downloads included. */
  private static final String EXPIRY_KEY = "yarn.am.liveness-monitor.expiry-interval-ms";

  private static final long DEFAULT_EXPIRY_MILLIS = 600_000;

  /** Downloads wait for one such part of it. The rest is for the DataNodes and the start. */
  private static final int EXPIRY_PARTS = 5;

  private static final ThreadLocal<Errand> CURRENT = new ThreadLocal<>();

  /** By localizer, so that all of a container's resources have one between them. */
  private static final Map<Object, Deadline> DEADLINES =
      Collections.synchronizedMap(new WeakHashMap<>());

  /** {@code ContainerLocalizer.conf}. */
  private static volatile Field localizersConfiguration;

  /** {@code ContainerLocalizer.appId}. Null, and no download is charged, until every hook is in. */
  private static volatile Field localizersApplication;

  private Errands() {}

  static void armDownloads(Field application, Field configuration) {
    localizersConfiguration = configuration;
    localizersApplication = application;
  }

  /** This thread now works for the application of a {@code ContainerLocalizer}. */
  public static void beginDownload(Object localizer) {
    Field application = localizersApplication;
    try {
      if (application != null) {
        begin((String) application.get(localizer), deadlineOf(localizer));
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  private static Deadline deadlineOf(Object localizer) throws IllegalAccessException {
    Configuration site = (Configuration) localizersConfiguration.get(localizer);
    long millis = site.getLong(EXPIRY_KEY, DEFAULT_EXPIRY_MILLIS) / EXPIRY_PARTS;
    return DEADLINES.computeIfAbsent(localizer, first -> new Deadline(millis));
  }

  /**
   * This thread now works for {@code application}. Hadoop runs each errand as a user object of its
   * own, so the HDFS clients that it makes are not shared through {@code FileSystem}'s cache.
   */
  public static void begin(String application) {
    begin(application, Deadline.NEVER);
  }

  private static void begin(String application, Deadline deadline) {
    CURRENT.set(new Errand(application, deadline));
    ClientTags.actFor(application);
  }

  /** The thread is a pool's, and its next errand may be another job's. */
  public static void end() {
    Errand errand = CURRENT.get();
    CURRENT.remove();
    ClientTags.actFor(null);
    if (errand != null) {
      errand.streamEnds.forEach(Runnable::run);
    }
  }

  /** The Linux executor's localizer is a JVM of its own. This has it tag its HDFS clients. */
  public static void addLocalizerOptions(List<String> command, String application) {
    try {
      Path jar = Installation.jar().toRealPath();
      // It runs as the job's user, and would not start with a jar that it cannot read or name.
      if (anyoneCanRead(jar) && !jar.toString().contains("=")) {
        Collections.addAll(command, "-javaagent:" + jar, "-Dibis.application=" + application);
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  private static boolean anyoneCanRead(Path file) throws IOException {
    for (Path parent = file.getParent(); parent != null; parent = parent.getParent()) {
      if (!Files.getPosixFilePermissions(parent).contains(PosixFilePermission.OTHERS_EXECUTE)) {
        return false;
      }
    }
    return Files.getPosixFilePermissions(file).contains(PosixFilePermission.OTHERS_READ);
  }

  /** What to write through in place of {@code file}, which is new and empty. */
  public static FileOutputStream writing(FileOutputStream file) {
    Errand errand = CURRENT.get();
    try {
      Stream stream = errand == null ? null : errand.payer.write(file.getFD(), 0);
      if (stream == null) {
        return file;
      }
      PacedOutput paced = new PacedOutput(file.getFD(), stream, errand.deadline);
      errand.streamEnds.add(paced::endStream);
      return paced;
    } catch (Throwable fault) {
      Faults.report(fault);
      return file;
    }
  }

  /** What to read through in place of {@code file}, which has just been opened at {@code path}. */
  public static FileInputStream reading(FileInputStream file, File path) {
    Errand errand = CURRENT.get();
    try {
      long bytes = errand == null ? 0 : path.length();
      Stream stream = bytes == 0 ? null : errand.payer.read(file.getFD(), 0, bytes);
      if (stream == null) {
        return file;
      }
      PacedInput paced = new PacedInput(file.getFD(), stream);
      errand.streamEnds.add(paced::endStream);
      return paced;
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
    Errand errand = CURRENT.get();
    try {
      File directory = new File(destination.toUri().getPath());
      if (errand != null && directory.isDirectory()) {
        Files.walkFileTree(directory.toPath(), new Charging(errand));
      }
    } catch (Throwable fault) {
      Faults.report(fault);
    }
  }

  /** Follows no link, and passes over what an archive has made unreadable. */
  private static final class Charging extends SimpleFileVisitor<Path> {
    private final Errand errand;

    Charging(Errand errand) {
      this.errand = errand;
    }

    @Override
    public FileVisitResult visitFile(Path path, BasicFileAttributes attributes) throws IOException {
      // The agent keeps each file of a backlog open, and only the wait below bounds their number.
      if (errand.deadline.hasPassed()) {
        return FileVisitResult.TERMINATE;
      }
      long bytes = attributes.size();
      if (attributes.isRegularFile() && bytes > 0 && Files.isReadable(path)) {
        try (FileInputStream file = new FileInputStream(path.toFile())) {
          Stream stream = errand.payer.write(file.getFD(), 0);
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
