//! Conf directories, each with a question and the answer that Hadoop's rules give.

pub const UNSET: &str = "<unset>";
pub const ERROR: &str = "<error>";

pub const ENVIRONMENT: [(&str, &str); 2] = [("IBIS_SET", "v"), ("IBIS_EMPTY", "")];
pub const SYSTEM_PROPERTIES: [&str; 2] = ["-Ddefined=outside", "-Dyarn.log.dir=/logs"];

pub struct Case {
    /// `@DIR@` in a UTF-8 file stands for the directory.
    pub files: Vec<(&'static str, Vec<u8>)>,
    pub getter: &'static str,
    pub key: &'static str,
    pub answer: String,
}

impl Case {
    fn with(mut self, name: &'static str, body: &str) -> Self {
        self.files.push((name, site(body).into()));
        self
    }

    fn asking(self, key: &'static str) -> Self {
        Self { key, ..self }
    }
}

fn site(body: &str) -> String {
    format!("<configuration xmlns:xi='http://www.w3.org/2001/XInclude'>{body}</configuration>")
}

fn set(key: &str, value: &str) -> String {
    format!("<property><name>{key}</name><value>{value}</value></property>")
}

fn set_final(value: &str, flag: &str) -> String {
    set("a", value).replace("</property>", &format!("<final>{flag}</final></property>"))
}

/// Asks for `a`, with this as the whole of `core-site.xml`.
fn file(content: impl Into<Vec<u8>>, answer: &str) -> Case {
    let files = vec![("core-site.xml", content.into())];
    Case {
        files,
        getter: "string",
        key: "a",
        answer: answer.into(),
    }
}

fn body(body: impl AsRef<str>, answer: &str) -> Case {
    file(site(body.as_ref()), answer)
}

pub fn all() -> Vec<Case> {
    [
        precedence,
        text,
        encodings,
        malformed,
        names,
        common_names,
        includes,
        variables,
        getters,
    ]
    .iter()
    .flat_map(|topic| topic())
    .collect()
}

fn precedence() -> Vec<Case> {
    let (one, two) = (set("a", "1"), set("a", "2"));
    vec![
        body("", UNSET),
        body(one.clone() + &two, "2"),
        body(&one, "2").with("hdfs-site.xml", &two),
        body("", "2")
            .with("hdfs-site.xml", &one)
            .with("yarn-site.xml", &two),
        body("", "2")
            .with("mapred-site.xml", &one)
            .with("ibis-site.xml", &two),
        body(set_final("1", "true") + &two, "1"),
        body(set_final("1", "true"), "1").with("ibis-site.xml", &two),
        body(set_final("1", "TRUE") + &two, "2"),
        body(set_final("1", " true ") + &two, "2"),
        body(
            one.clone() + "<property><name>a</name><value/></property>",
            "1",
        ),
        body(one.clone() + "<property><name>a</name></property>", "1"),
        body(one.clone() + &set_final("", "true") + &two, "1"),
        body(set_final("", "true") + &two, UNSET),
        body(
            "<property name='a' value='1' final='true'/>".to_owned() + &two,
            "1",
        ),
        body(
            "<property name='b' value='1'><name>a</name><value>2</value></property>",
            "2",
        ),
        body("<property name='a' value='1'><value/></property>", "1"),
        body(one.clone() + "<property name='a' value=''/>", ""),
        body(one + "<property><name>a</name><tag>t</tag></property>", "1"),
    ]
}

fn text() -> Vec<Case> {
    let doctype = |dtd: &str, body: &str| format!("<!DOCTYPE configuration [{dtd}]>{}", site(body));
    let mut external = file(doctype("<!ENTITY e SYSTEM 'e.xml'>", "&e;"), "1");
    external.files.push((
        "e.xml",
        format!("<?xml version='1.0' encoding='UTF-8'?>{}", set("a", "1")).into(),
    ));
    let mut subset = file(
        format!(
            "<!DOCTYPE configuration SYSTEM 'c.dtd'>{}",
            site(&set("a", "&e;"))
        ),
        "1",
    );
    subset.files.push(("c.dtd", "<!ENTITY e '1'>".into()));
    vec![
        body(set(" a ", " x "), " x "),
        body(set("\u{a0}a", "1"), UNSET),
        body("<property name=' a ' value='1'/>", UNSET),
        body(set("a", "1"), "1").asking(" a "),
        body(set("a", "x&amp;<![CDATA[<y>]]><!--c-->z"), "x&<y>z"),
        body(set("a", "&#233;&#x1F600;<b>x</b><?pi?>"), "é😀x"),
        body(set("a", "x\r\ny\rz&#13;"), "x\ny\nz\r"),
        body("<property name='a' value='x\r\ny\t&#10;&lt;'/>", "x y \n<"),
        body(
            format!(
                "<other><configuration>{}</configuration></other>",
                set("a", "1")
            ),
            "1",
        ),
        body(
            "<property><value>1</value><description>d</description><name>a</name></property>",
            "1",
        ),
        file(
            format!("<c xmlns='urn:x'>{}</c><!-- end -->\n", set("a", "1")),
            "1",
        ),
        file(
            format!(
                "<?xml version='1.0'?><?xml-stylesheet href='c.xsl'?>{}",
                site(&set("a", "1"))
            ),
            "1",
        ),
        file(
            doctype(
                "<!-- ]> ' --><!ENTITY e 'x>&f;'><!ENTITY f \"'&amp;\">",
                &set("a", "&e;"),
            ),
            "x>'&",
        ),
        file(
            doctype(
                "<!ENTITY e '1'><!ENTITY e '2'>",
                "<property name='a' value='&e;'/>",
            ),
            "1",
        ),
        file(
            doctype(
                &format!("<!ELEMENT c ANY><!ENTITY e '{}'>", set("a", "1")),
                "&e;",
            ),
            "1",
        ),
        external,
        subset,
    ]
}

fn encodings() -> Vec<Case> {
    let plain = site(&set("a", "é\u{80}"));
    let marked = format!("\u{feff}{plain}");
    let declared = |name| format!("<?xml version='1.0' encoding='{name}'?>{plain}");
    let bytes = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let wide = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    vec![
        file(marked.clone(), "é\u{80}"),
        file(wide(&marked, u16::to_le_bytes), "é\u{80}"),
        file(wide(&marked, u16::to_be_bytes), "é\u{80}"),
        file(wide(&declared("UTF-16LE"), u16::to_le_bytes), "é\u{80}"),
        file(bytes(&declared("ISO-8859-1")), "é\u{80}"),
        file(bytes(&declared("windows-1252")), "é€"),
        file(bytes(&declared("no-such")), ERROR),
        file(bytes(&plain), ERROR),
    ]
}

fn malformed() -> Vec<Case> {
    let documents = [
        "",
        "<!-- only -->",
        "<configuration>",
        "<configuration/><configuration/>",
        "<configuration/>text",
        "text<configuration/>",
        "\n<?xml version='1.0'?><configuration/>",
        "\u{feff}\u{feff}<configuration/>",
        "<configuration><xi:include href='x'><xi:fallback/></xi:include></configuration>",
    ];
    let bodies = [
        "<a></b>",
        "<a b=c/>",
        "<a b='1' b='2'/>",
        "<a b='<'/>",
        "<!-- a -- b -->",
    ];
    let values = ["a&b", "&nbsp;", "&#1;", "\u{1}", "a < b", "]]>"];
    let documents = documents.map(|content| file(content, ERROR));
    let values = values.map(|value| body(set("b", value), ERROR));
    documents
        .into_iter()
        .chain(bodies.map(|it| body(it, ERROR)))
        .chain(values)
        .collect()
}

fn names() -> Vec<Case> {
    let renamed = [
        ("dfs.data.dir", "dfs.datanode.data.dir"),
        ("dfs.name.dir", "dfs.namenode.name.dir"),
        ("dfs.name.edits.dir", "dfs.namenode.edits.dir"),
        ("fs.checkpoint.dir", "dfs.namenode.checkpoint.dir"),
        ("fs.default.name", "fs.defaultFS"),
        ("dfs.block.size", "dfs.blocksize"),
        (
            "dfs.balance.bandwidthPerSec",
            "dfs.datanode.balance.bandwidthPerSec",
        ),
        (
            "dfs.datanode.max.xcievers",
            "dfs.datanode.max.transfer.threads",
        ),
        ("dfs.http.address", "dfs.namenode.http-address"),
        ("dfs.permissions", "dfs.permissions.enabled"),
        ("mapred.local.dir", "mapreduce.cluster.local.dir"),
    ];
    let defaults = [
        ("fs.defaultFS", "file:///"),
        ("dfs.datanode.data.dir", "file:///t/dfs/data"),
        ("yarn.nodemanager.local-dirs", "/t/nm-local-dir"),
        ("yarn.nodemanager.log-dirs", "/logs/userlogs"),
        ("yarn.nodemanager.hostname", "0.0.0.0"),
        ("yarn.resourcemanager.address", "0.0.0.0:8032"),
        ("yarn.resourcemanager.ha.enabled", "false"),
        ("dfs.datanode.plugins", UNSET),
        (
            "yarn.resourcemanager.application-master-service.processors",
            UNSET,
        ),
    ];
    let last = |key, asked| {
        body("", "1")
            .with("ibis-site.xml", &set(key, "1"))
            .asking(asked)
    };
    let tmp = set("hadoop.tmp.dir", "/t");
    let early = body(
        tmp.clone() + &set("dfs.data.dir", "/d"),
        "file:///t/dfs/data",
    );
    let renamed = renamed.map(|(old, new)| last(old, new));
    let defaults = defaults.map(|(key, value)| body(&tmp, value).asking(key));
    let others = [
        last("dfs.datanode.data.dir", "dfs.data.dir"),
        early.asking("dfs.datanode.data.dir"),
    ];
    renamed.into_iter().chain(defaults).chain(others).collect()
}

fn common_names() -> Vec<Case> {
    let pairs = |table: &'static str| table.lines().map(|line| line.split_once(' ').unwrap());
    let defaults = pairs(include_str!("defaults.txt"))
        .map(|(key, value)| body(set("hadoop.tmp.dir", "/t"), value).asking(key));
    let renamed = pairs(include_str!("renamed.txt")).map(|(old, new)| {
        body("", "7")
            .with("mapred-site.xml", &set(old, "7"))
            .asking(new)
    });
    let others = [
        body("", "1").asking("mapred.reduce.tasks"),
        body(set("a", "${dfs.replication}"), "3"),
        body(set("dfs.replication", "1"), "3").asking("dfs.replication"),
    ];
    defaults.chain(renamed).chain(others).collect()
}

fn includes() -> Vec<Case> {
    let include = |href: &str| format!("<xi:include href='{href}'/>");
    let spare = set("a", "spare");
    let or_spare =
        format!("<xi:include href='x.xml'><xi:fallback>{spare}</xi:fallback></xi:include>");
    let (one, two) = (set("a", "1"), set("a", "2"));
    vec![
        body(one.clone() + &include("x.xml"), "2").with("x.xml", &two),
        body(include("x.xml") + &one, "1").with("x.xml", &two),
        body(include("x.xml") + &one + &include("x.xml"), "2").with("x.xml", &two),
        body(include("@DIR@/x.xml"), "2").with("x.xml", &two),
        body(include("file://@DIR@/x%20y.xml"), "2").with("x y.xml", &two),
        body(include("sub/x.xml"), "2")
            .with("sub/x.xml", &include("y.xml"))
            .with("sub/y.xml", &one)
            .with("y.xml", &two),
        body(include("x.xml"), ERROR),
        body(include("${defined}"), ERROR).with("outside", &two),
        body(&or_spare, "spare"),
        body(&or_spare, "2").with("x.xml", &two),
        body(or_spare.clone() + &one, "1").with("x.xml", &two),
        body(&or_spare, ERROR).with("x.xml", "<broken>"),
    ]
}

fn variables() -> Vec<Case> {
    let others = set("b", "/d") + &set("q", "1") + &set("p1", "z") + &set("defined", "inside");
    let others = others + &set("back", "${a}") + &set("dfs.block.size", "7");
    let mut cases: Vec<_> = [
        ("${b}/x", "/d/x"),
        ("${defined}", "outside"),
        ("${b}/${nope}/${b}", "/d/${nope}/${b}"),
        ("${p${q}}", "z"),
        ("${a b} ${} $b ${b} ${b", "${a b} ${} $b /d ${b"),
        ("$${q}{${q}}", "$1{1}"),
        ("x${a}", "x${a}"),
        ("${b}${a}", "${b}${a}"),
        ("${back}", ERROR),
        (
            "${env.IBIS_SET} ${env.IBIS_SET:-d} ${env.IBIS_SET-d}",
            "v v v",
        ),
        (
            "${env.IBIS_EMPTY:-d}|${env.IBIS_EMPTY-d}|${env.IBIS_EMPTY}",
            "d||",
        ),
        (
            "${env.IBIS_NONE:-d-e}|${env.IBIS_NONE-d}|${env.IBIS_NONE}",
            "d-e|d|${env.IBIS_NONE}",
        ),
        ("${env.IBIS_NONE:-${b}}", "/d"),
        (&"${q}".repeat(19), &"1".repeat(19)),
        (&"${q}".repeat(20), ERROR),
    ]
    .map(|(value, answer)| body(set("a", value) + &others, answer))
    .into();
    cases.push(body(&others, "inside").asking("defined"));
    cases.push(
        body(set("a", "${dfs.data.dir}"), "/d")
            .with("hdfs-site.xml", &set("dfs.datanode.data.dir", "/d")),
    );
    cases
}

/// Each getter, through a setting that uses it.
fn getters() -> Vec<Case> {
    let booleans = [
        (" TRUE ", "true"),
        ("False", "false"),
        ("no", "true"),
        ("0", "true"),
        (" ", "true"),
    ];
    let integers = [
        (" 42 ", "42"),
        ("0x1F", "31"),
        ("010", "10"),
        ("+7", "7"),
        ("1k", ERROR),
        ("1.0", ERROR),
    ];
    let sizes = [
        ("1048576", "1048576"),
        ("2048k", "2097152"),
        ("128M", "134217728"),
        ("8e", ERROR),
    ];
    let times = [
        ("100ms", "100000"),
        ("30", "30000"),
        ("2S", "2000000"),
        ("20000ns", "20"),
        ("1.5s", ERROR),
        ("10 s", ERROR),
    ];
    let dirs = [
        ("/a, /b,,/a\n/c", "/a,/b,/c"),
        ("[ssd] file:///d1/,/d2,[]file:/d3", "/d1,/d2,/d3"),
        (
            "[ARCHIVE]/a,[nvdimm]/b,[RAM_DISK]/c,[DISK]/d",
            "/a,/b,/c,/d",
        ),
        (
            "file://d1/x,/a//b/,file:///a%20b,/c d/./e/../f",
            "/x,/a/b,/a%20b,/c d/f",
        ),
        ("[FAST]/d4", ERROR),
    ];
    let topics: [(_, _, &[_]); 5] = [
        ("boolean", "ibis.agent.autostart", &booleans),
        ("int", "ibis.scheduler.depth", &integers),
        ("bytes", "ibis.scheduler.dirty-budget", &sizes),
        ("micros", "ibis.scheduler.read-reference", &times),
        ("dirs", "dfs.datanode.data.dir", &dirs),
    ];
    let mut cases = Vec::new();
    for (getter, key, rows) in topics {
        for (value, answer) in rows {
            cases.push(Case {
                getter,
                key,
                ..body("", answer).with("hdfs-site.xml", &set(key, value))
            });
        }
    }
    cases
}
