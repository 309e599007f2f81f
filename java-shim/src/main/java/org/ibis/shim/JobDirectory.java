package org.ibis.shim;

/** One application's directory on one of the NodeManager's disks. */
final class JobDirectory {
  private static final String MARK = "/appcache/application_";

  final String path;

  private JobDirectory(String path) {
    this.path = path;
  }

  /** Null if the file is no job's. The outermost counts, since a job names its own directories. */
  static JobDirectory holding(String file) {
    int start = file.indexOf(MARK);
    int end = start < 0 ? -1 : file.indexOf('/', start + MARK.length());
    return end < 0 ? null : new JobDirectory(file.substring(0, end));
  }

  String application() {
    return path.substring(path.lastIndexOf('/') + 1);
  }

  Payer payer() {
    return new Payer(application(), Kind.SHUFFLE);
  }
}
