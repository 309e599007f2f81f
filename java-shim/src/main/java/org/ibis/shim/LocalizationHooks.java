package org.ibis.shim;

import java.lang.reflect.Field;

/** The hooks on downloads of a job's private and per-application resources. */
final class LocalizationHooks extends HookGroup {
  static final String LOCALIZER =
      "org.apache.hadoop.yarn.server.nodemanager.containermanager.localizer.ContainerLocalizer";

  private Field application;
  private Field configuration;

  LocalizationHooks() {
    super("localization");
  }

  @Override
  void plan() throws Unavailable {
    application = Members.readable(type(LOCALIZER), "String appId");
    configuration = Members.readable(type(LOCALIZER), "Configuration conf");
    Class<?> download = type(LOCALIZER + "$FSDownloadWrapper");
    Members.field(download, "ContainerLocalizer this$0");
    hook(download, "Path doDownloadCall()", ErrandAdvices.Download.class);

    Class<?> output = type("org.apache.hadoop.fs.RawLocalFileSystem$LocalFSFileOutputStream");
    Members.field(output, "FileOutputStream fos");
    hookConstructor(
        output, "(RawLocalFileSystem, Path, boolean, FsPermission)", ErrandAdvices.Create.class);
    hook(
        type("org.apache.hadoop.yarn.util.FSDownload"),
        "void unpack(Path, Path, FileSystem, FileSystem)",
        ErrandAdvices.Unpack.class);
    hook(
        type(LOCALIZER),
        "static void buildMainArgs(List, String, String, String, InetSocketAddress, String, List,"
            + " Configuration)",
        ErrandAdvices.LocalizerCommand.class);
  }

  @Override
  void arm() {
    Errands.armDownloads(application, configuration);
  }
}
