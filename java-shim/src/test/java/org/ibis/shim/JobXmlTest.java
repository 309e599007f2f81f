package org.ibis.shim;

import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Collections.emptyMap;
import static java.util.Collections.singletonMap;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import javax.xml.stream.XMLStreamException;
import org.apache.hadoop.conf.Configuration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

final class JobXmlTest {
  private static final String WEIGHT = "ibis.job.weight";
  private static final String EIGHT =
      "<property><name>ibis.job.weight</name><value>8</value></property>";

  private static Map<String, String> read(byte[] xml) throws XMLStreamException {
    return JobXml.settings(new ByteArrayInputStream(xml));
  }

  private static Map<String, String> read(String xml) throws XMLStreamException {
    return read(xml.getBytes(UTF_8));
  }

  private static Map<String, String> written(Configuration job) throws Exception {
    ByteArrayOutputStream xml = new ByteArrayOutputStream();
    job.writeXml(xml);
    return read(xml.toByteArray());
  }

  @Test
  void takesWhatTheJobSetAndNotWhatItInherited() throws Exception {
    Configuration job = new Configuration();
    job.set("ibis.agent.sockt", "/tmp/x", "yarn-site.xml");
    job.set(WEIGHT, " 32 ", "from command line");
    job.set("ibis.job.wieght", "<&>");
    assertEquals("{ibis.job.weight=32, ibis.job.wieght=<&>}", written(job).toString());
  }

  @Test
  void aSiteFileCanStateEachOfTheFourForItsJobs() throws Exception {
    Configuration job = new Configuration(false);
    for (String name : new String[] {"weight", "bandwidth", "limit", "latency"}) {
      job.set("ibis.job." + name, "5", "mapred-site.xml");
    }
    assertEquals(
        "{ibis.job.bandwidth=5, ibis.job.latency=5, ibis.job.limit=5, ibis.job.weight=5}",
        written(job).toString());
  }

  @Test
  void expandsTheJobsOwnVariablesOnly() throws Exception {
    Configuration job = new Configuration(false);
    job.set("urgent", "16");
    job.set("ping", "${pong}");
    job.set("pong", "${ping}");
    job.set(WEIGHT, "${urgent}");
    assertEquals(singletonMap(WEIGHT, "16"), written(job));
    for (String unexpanded : new String[] {"${java.home}", "${env.PATH}", "${ping}"}) {
      job.set(WEIGHT, unexpanded);
      assertEquals(singletonMap(WEIGHT, unexpanded), written(job));
    }
  }

  @Test
  void readsOtherFormsAndEncodings() throws Exception {
    String plain = "<configuration>\r\n" + EIGHT + "</configuration>";
    Map<String, String> eight = singletonMap(WEIGHT, "8");
    assertEquals(eight, read("\uFEFF" + plain));
    assertEquals(eight, read(plain.getBytes(UTF_16)));
    assertEquals(eight, read("<c><property name='ibis.job.weight' value='8'/></c>"));
    assertEquals(eight, read(plain.replace(">8<", "><!-- why --><![CDATA[8]]><")));
  }

  @Test
  void opensNoOtherFile(@TempDir Path dir) throws Exception {
    Path other = Files.write(dir.resolve("other.xml"), EIGHT.getBytes(UTF_8));
    String include = "<c xmlns:xi='http://www.w3.org/2001/XInclude'><xi:include href='%s'/></c>";
    assertEquals(emptyMap(), read(include.replace("%s", other.toUri().toString())));
    String entity = "<!DOCTYPE c [<!ENTITY e SYSTEM '" + other.toUri() + "'>]><c>&e;</c>";
    assertThrows(XMLStreamException.class, () -> read(entity));
  }

  @Test
  void refusesATruncatedFile() {
    assertThrows(XMLStreamException.class, () -> read("<configuration>" + EIGHT + "<property>"));
  }

  @Test
  void manyKeysDoNotCrowdOutTheWeight() throws Exception {
    StringBuilder xml = new StringBuilder("<configuration>");
    for (int n = 0; n < 500; n++) {
      xml.append("<property name='ibis.job.a").append(n).append("' value='1'/>");
    }
    Map<String, String> settings = read(xml + EIGHT + "</configuration>");
    assertEquals(Application.MAX_REQUESTS + 1, settings.size());
    assertEquals("8", settings.get(WEIGHT));
  }
}
