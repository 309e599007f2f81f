package org.ibis.api;

import static java.util.Collections.nCopies;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.time.Duration;
import java.util.Map;
import org.junit.jupiter.api.Test;

final class JsonTest {
  private static final String DOCUMENT =
      " {\"a\" : [1.0, -2.5e3, true, false, null, [], {}],\r\n"
          + "\"b\":{\"\":\"\\\"\\\\\\/\\b\\f\\n\\r\\t\\u00e9\\ud83d\\udc18 é\"}}";

  @Test
  void readsAsJacksonDoes() throws IOException {
    assertEquals(new ObjectMapper().readValue(DOCUMENT, Map.class), Json.parseObject(DOCUMENT));
  }

  @Test
  void refusesWhatIsCutShortMalformedOrTooDeep() {
    for (int length = 0; length < DOCUMENT.length(); length++) {
      String start = DOCUMENT.substring(0, length);
      assertThrows(IOException.class, () -> Json.parseObject(start), start);
    }
    String deep = "{'a':" + String.join("", nCopies(100_000, "["));
    for (String bad : ("<html> []  {}x {'a':} {'a':1,} {'a':'\\x'} " + deep).split(" ", -1)) {
      assertThrows(IOException.class, () -> Json.parseObject(bad.replace('\'', '"')));
    }
  }

  @Test
  void anyDeclarationIsJson() throws IOException {
    Declaration all =
        Declaration.empty()
            .withWeight(0.5)
            .withBandwidth(100)
            .withLimit("3 MiB/s")
            .withLatency(Duration.ofNanos(2_000_500_000));
    assertEquals(
        "{'bandwidth':100,'latency':2000.5,'limit':'3 MiB/s','weight':0.5}".replace('\'', '"'),
        all.toJson());
    String awkward = "\"\\\n\ud83d é";
    Declaration odd = all.withWeight(Double.NaN).withLimit(awkward).withBandwidth(null);
    Map<?, ?> read = new ObjectMapper().readValue(odd.withLatency(null).toJson(), Map.class);
    assertEquals("{limit=" + awkward + ", weight=NaN}", read.toString());
  }
}
