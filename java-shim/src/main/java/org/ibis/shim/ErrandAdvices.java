package org.ibis.shim;

import java.io.File;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.util.List;
import net.bytebuddy.asm.Advice;
import org.apache.hadoop.fs.Path;

/** The code that is copied into localization and log aggregation. It only calls {@link Errands}. */
@SuppressWarnings("UnusedVariable") // Assigning to a parameter sets a field or a result.
final class ErrandAdvices {
  private ErrandAdvices() {}

  static final class Download {
    private Download() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.FieldValue("this$0") Object localizer) {
      Errands.beginDownload(localizer);
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Errands.end();
    }
  }

  static final class Create {
    private Create() {}

    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(
        @Advice.Argument(2) boolean append,
        @Advice.FieldValue(value = "fos", readOnly = false) FileOutputStream file) {
      if (!append) {
        file = Errands.writing(file);
      }
    }
  }

  static final class Unpack {
    private Unpack() {}

    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(@Advice.Argument(1) Path destination) {
      Errands.unpacked(destination);
    }
  }

  static final class LocalizerCommand {
    private LocalizerCommand() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(
        @Advice.Argument(0) List<String> command, @Advice.Argument(2) String application) {
      Errands.addLocalizerOptions(command, application);
    }
  }

  static final class Aggregate {
    private Aggregate() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter(@Advice.FieldValue("appId") Object application) {
      Errands.begin(application.toString());
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Errands.end();
    }
  }

  static final class OpenLog {
    private OpenLog() {}

    @Advice.OnMethodExit(suppress = Throwable.class)
    static void exit(
        @Advice.Argument(0) File path, @Advice.Return(readOnly = false) FileInputStream file) {
      file = Errands.reading(file, path);
    }
  }
}
