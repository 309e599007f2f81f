package org.ibis.shim;

import static java.util.Arrays.asList;
import static java.util.Collections.emptyList;
import static java.util.Collections.emptyMap;
import static java.util.Collections.nCopies;
import static java.util.Collections.singletonMap;
import static org.junit.jupiter.api.Assertions.assertEquals;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import org.junit.jupiter.api.Test;

final class ApplicationTest {
  private static String nameAsRead(String name) throws Exception {
    Application application =
        new Application("id", name, "ann", "q", null, emptyMap(), emptyList());
    JsonNode report =
        new ObjectMapper().readTree(Report.json(asList(application), emptyMap(), emptyList()));
    return report.at("/applications/0/name").asText();
  }

  @Test
  void hasTheShapeThatTheBrokerReads() {
    assertEquals(
        "{'applications':[],'queues':[],'nodes':[]}".replace('\'', '"'),
        Report.json(emptyList(), emptyMap(), emptyList()));
    Application application =
        new Application(
            "a",
            "[",
            "ann",
            null,
            asList("etl", "ibis.weight=2"),
            singletonMap("ibis.k", "{"),
            asList("s", ":"));
    String entry =
        "{'id':'a','name':'[','user':'ann','queue':'','tags':['ibis.weight=2'],"
            + "'secrets':['s',':'],'settings':{'ibis.k':'{'}}";
    String rest = "'queues':[{'path':'root.a','share':0.0}],'nodes':['h1','h2']}";
    assertEquals(
        ("{'applications':[" + entry + "," + entry + "]," + rest).replace('\'', '"'),
        Report.json(
            asList(application, application),
            singletonMap("root.a", Double.NaN),
            asList("h1", "h2")));
  }

  @Test
  void anyNameStaysText() throws Exception {
    String awkward = "\"},\\ \n\0\u001b é 🐘";
    assertEquals(awkward, nameAsRead(awkward));
    assertEquals("a\uFFFDb", nameAsRead("a\ud83db"));
    String start = String.join("", nCopies(Application.MAX_TEXT_CHARS - 1, "x"));
    assertEquals(start + "\uFFFD...", nameAsRead(start + "🐘 and more"));
  }

  @Test
  void aLogLineStaysOneLine() {
    assertEquals("a b [2J", Text.oneLine("a\r\nb\u001b[2J"));
  }
}
