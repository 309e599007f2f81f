package org.ibis.shim;

import java.net.URISyntaxException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;

/** IBIS's other files, found from the place of the shim's jar. */
final class Installation {
  private Installation() {}

  static Path program() throws Unavailable {
    Path program = jar().resolveSibling("../bin/ibis").normalize();
    if (!Files.isExecutable(program)) {
      throw new Unavailable("the program " + program + " is missing or not executable");
    }
    return program;
  }

  static void loadLibrary() throws Unavailable {
    Path library = jar().resolveSibling("libibis_native.so");
    if (!Files.exists(library)) {
      throw new Unavailable("the native library " + library + " is missing");
    }
    try {
      System.load(library.toString());
    } catch (UnsatisfiedLinkError refused) {
      throw new Unavailable(
          "the native library " + library + " does not load: " + refused.getMessage());
    }
  }

  static Path jar() throws Unavailable {
    try {
      return Paths.get(
          Installation.class.getProtectionDomain().getCodeSource().getLocation().toURI());
    } catch (URISyntaxException | RuntimeException unknown) {
      throw new Unavailable("ibis-shim.jar was not loaded from a local file: " + unknown);
    }
  }
}
