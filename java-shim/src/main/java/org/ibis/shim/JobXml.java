package org.ibis.shim;

import java.io.InputStream;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.TreeMap;
import javax.xml.stream.XMLInputFactory;
import javax.xml.stream.XMLStreamConstants;
import javax.xml.stream.XMLStreamException;
import javax.xml.stream.XMLStreamReader;
import org.apache.hadoop.conf.Configuration;

/**
 * Takes the {@code ibis.*} keys from a job.xml. Any user can write that file, so it is not given to
 * Hadoop's own reader, which follows includes.
 */
final class JobXml {
  private static final List<String> POLICY_KEYS =
      Arrays.asList("ibis.job.weight", "ibis.job.bandwidth", "ibis.job.limit", "ibis.job.latency");

  /** Properties kept for {@code ${...}}. A job has about 1,200. */
  private static final int MAX_VARIABLES = 20_000;

  private final Map<String, String> variables = new HashMap<>();
  private final Map<String, String> settings = new TreeMap<>();

  private JobXml() {}

  static Map<String, String> settings(InputStream file) throws XMLStreamException {
    XMLInputFactory factory = XMLInputFactory.newInstance();
    factory.setProperty(XMLInputFactory.SUPPORT_DTD, false);
    factory.setProperty(XMLInputFactory.IS_SUPPORTING_EXTERNAL_ENTITIES, false);
    XMLStreamReader xml = factory.createXMLStreamReader(file);
    JobXml job = new JobXml();
    try {
      while (xml.hasNext()) {
        int event = xml.next();
        if (event == XMLStreamConstants.DTD) {
          throw new XMLStreamException("a job.xml may not have a DTD");
        }
        if (event == XMLStreamConstants.START_ELEMENT && xml.getLocalName().equals("property")) {
          job.readProperty(xml);
        }
      }
    } finally {
      xml.close();
    }
    job.settings.replaceAll((key, value) -> job.expand(value));
    return job.settings;
  }

  private void readProperty(XMLStreamReader xml) throws XMLStreamException {
    String name = xml.getAttributeValue(null, "name");
    String value = xml.getAttributeValue(null, "value");
    boolean inherited = false;
    while (xml.next() != XMLStreamConstants.END_ELEMENT) {
      if (xml.isStartElement()) {
        String element = xml.getLocalName();
        String text = xml.getElementText();
        if (element.equals("name")) {
          name = text.trim();
        } else if (element.equals("value")) {
          value = text;
        } else if (element.equals("source")) {
          inherited |= text.trim().endsWith("-site.xml");
        }
      }
    }
    if (name != null && value != null) {
      keep(
          Text.clip(name, Application.MAX_TEXT_CHARS),
          Text.clip(value.trim(), Application.MAX_TEXT_CHARS),
          inherited);
    }
  }

  private void keep(String name, String value, boolean inherited) {
    if (variables.size() < MAX_VARIABLES) {
      variables.put(name, value);
    }
    // The client copies the cluster's site files into every job. Their mistakes are not the job's.
    boolean asked = !inherited && name.toLowerCase(Locale.ROOT).startsWith("ibis.");
    if (POLICY_KEYS.contains(name) || (asked && settings.size() < Application.MAX_REQUESTS)) {
      settings.put(name, value);
    }
  }

  private String expand(String value) {
    if (!value.contains("${")) {
      return value;
    }
    Configuration scope = new Configuration(false);
    // The ResourceManager's properties and environment are not the job's to read.
    scope.setRestrictSystemProperties(true);
    variables.forEach(scope::setIfUnset);
    try {
      scope.set("ibis.expanded", value);
      return Text.clip(scope.get("ibis.expanded"), Application.MAX_TEXT_CHARS);
    } catch (IllegalStateException cycle) {
      return value;
    }
  }
}
