package org.ibis.shim;

import net.bytebuddy.asm.Advice;

/** Names the balancer's and the scanner's operations, whose blocks then pass the usual gates. */
final class BackgroundHooks extends DataNodeHooks {
  BackgroundHooks() {
    super("background");
  }

  @Override
  void planOwn() throws Unavailable {
    Class<?> xceiver = datanode("DataXceiver");
    hook(xceiver, "void copyBlock(ExtendedBlock, Token)", Balance.class);
    hook(
        xceiver,
        "void replaceBlock(ExtendedBlock, StorageType, Token, String, DatanodeInfo, String)",
        Balance.class);
    hook(datanode("VolumeScanner"), "long scanBlock(ExtendedBlock, long)", Scan.class);
  }

  static final class Balance {
    private Balance() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter() {
      Gates.onBalance();
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.onEnded();
    }
  }

  static final class Scan {
    private Scan() {}

    @Advice.OnMethodEnter(suppress = Throwable.class)
    static void enter() {
      Gates.onScan();
    }

    @Advice.OnMethodExit(onThrowable = Throwable.class, suppress = Throwable.class)
    static void exit() {
      Gates.onEnded();
    }
  }
}
