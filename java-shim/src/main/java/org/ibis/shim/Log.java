package org.ibis.shim;

import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Where the shim's lines go. */
interface Log {
  void info(String line);

  void warn(String line);

  /** The log of the Hadoop daemon that the shim runs in. One call makes exactly one line. */
  static Log daemon() {
    Logger logger = LoggerFactory.getLogger("org.ibis.shim");
    return new Log() {
      @Override
      public void info(String line) {
        logger.info(Text.oneLine(line));
      }

      @Override
      public void warn(String line) {
        logger.warn(Text.oneLine(line));
      }
    };
  }
}
