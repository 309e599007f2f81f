//! Typed settings, from real files.

use std::{fs, path::PathBuf, time::Duration};

use ibis_protocol::{Mode, PolicyName};
use ibis_settings::{Configuration, Settings, Source};

fn site(properties: &[(&str, &str)]) -> String {
    let line = |(key, value): &(&str, &str)| {
        format!("<property><name>{key}</name><value>{value}</value></property>\n")
    };
    format!(
        "<configuration>\n{}</configuration>\n",
        properties.iter().map(line).collect::<String>()
    )
}

/// Loads these files, and takes the directory's name out of the messages.
fn load_files(files: &[(&str, String)]) -> Result<Settings, String> {
    let dir = tempfile::tempdir().unwrap();
    for (name, content) in files {
        fs::write(dir.path().join(name), content).unwrap();
    }
    let short = |text: &str| text.replace(&format!("{}/", dir.path().display()), "");
    let mut settings = Settings::load(&Source::new(dir.path()).define("user.name", "hdfs"))
        .map_err(|error| short(&error.to_string()))?;
    settings.warnings = settings.warnings.iter().map(|line| short(line)).collect();
    Ok(settings)
}

fn load(properties: &[(&str, &str)]) -> Result<Settings, String> {
    load_files(&[("ibis-site.xml", site(properties))])
}

#[test]
fn an_empty_directory_gives_the_defaults() {
    let settings = load_files(&[]).unwrap();
    let lines: Vec<_> = settings
        .entries()
        .iter()
        .map(|(k, v)| format!("{k}={v}"))
        .collect();
    for line in [
        "ibis.mode=enforce",
        "ibis.agent.socket=/tmp/ibis/agent.sock",
        "ibis.agent.dirs=/tmp/hadoop-hdfs/dfs/data,/tmp/hadoop-hdfs/nm-local-dir",
        "ibis.agent.http-address=127.0.0.1:9890",
        "ibis.agent.user=",
        "ibis.broker.address=127.0.0.1:9891",
        "ibis.broker.max-weight=1000",
        "ibis.scheduler.policy=sfq-d2",
        "ibis.scheduler.window=auto",
    ] {
        assert!(
            lines.contains(&line.to_owned()),
            "{line} is not in {lines:#?}"
        );
    }
    assert_eq!(settings.warnings, [""; 0]);
    assert_eq!(
        Settings::load(&Source::defaults().define("user.name", "hdfs")).unwrap(),
        settings
    );
}

#[test]
fn values_are_typed_and_what_is_shown_reads_back() {
    let settings = load(&[
        ("ibis.mode", "\n  Observe\u{a0}\n"),
        ("ibis.agent.user", "ibis"),
        ("ibis.agent.daemon-users", "a, b\n c"),
        ("ibis.agent.autostart", " FALSE "),
        ("ibis.broker.default-weight", "0.5"),
        ("ibis.scheduler.policy", "fifo"),
        ("ibis.scheduler.depth", "0x10"),
        ("ibis.scheduler.read-reference", "25"),
        ("ibis.scheduler.write-reference", "1500us"),
        ("ibis.scheduler.window", "1.5 MiB"),
        ("ibis.scheduler.dirty-budget", "16MB"),
    ])
    .unwrap();
    let Settings {
        mode,
        agent,
        broker,
        scheduler,
        ..
    } = &settings;
    assert_eq!(
        (*mode, scheduler.policy, scheduler.depth),
        (Mode::Observe, PolicyName::Fifo, 16)
    );
    assert_eq!(
        (agent.user.as_deref(), agent.autostart),
        (Some("ibis"), false)
    );
    assert_eq!(agent.daemon_users, ["a", "b", "c"]);
    assert_eq!(broker.default_weight.thousandths(), 500);
    assert_eq!(scheduler.read_reference, Some(Duration::from_millis(25)));
    assert_eq!(scheduler.write_reference, Some(Duration::from_micros(1500)));
    assert_eq!(
        (scheduler.window_bytes, scheduler.dirty_budget_bytes),
        (Some(3 << 19), Some(16 << 20))
    );

    let shown = settings.entries();
    let shown: Vec<_> = shown
        .iter()
        .map(|(key, value)| (*key, value.as_str()))
        .collect();
    assert_eq!(load(&shown).unwrap(), settings);
}

#[test]
fn a_bad_value_is_named_with_its_file_and_key() {
    for (key, value) in [
        ("ibis.mode", "on"),
        ("ibis.agent.socket", "agent.sock"),
        ("ibis.agent.socket", &"/s".repeat(54)),
        ("ibis.agent.socket", "/run/${nope}/agent.sock"),
        ("ibis.agent.dirs", "/a,b"),
        ("ibis.agent.http-address", "localhost"),
        ("ibis.agent.daemon-users", "hdfs yarn"),
        ("ibis.broker.address", "a:1,b:99999"),
        ("ibis.broker.address", "a:1,b:0"),
        ("ibis.broker.address", "a:00"),
        ("ibis.broker.default-weight", "0"),
        ("ibis.broker.default-weight", "1001"),
        ("ibis.broker.max-weight", "0.5"),
        ("ibis.scheduler.depth", "0"),
        ("ibis.scheduler.depth", "65"),
        ("ibis.scheduler.read-reference", "9us"),
        ("ibis.scheduler.write-reference", "1.5s"),
        ("ibis.scheduler.window", "17m"),
        ("ibis.scheduler.dirty-budget", "16"),
        ("dfs.datanode.data.dir", "[FAST]/d4"),
        ("yarn.nodemanager.local-dirs", "hdfs:///c"),
    ] {
        let error = load(&[(key, value)]).unwrap_err();
        assert!(
            error.starts_with(&format!("ibis-site.xml:2: {key} is \"{value}\": ")),
            "{error}"
        );
    }
}

#[test]
fn a_message_is_one_short_line_whatever_the_value() {
    let error = load(&[("ibis.mode", &"a\n\u{9b}2J".repeat(10_000))]).unwrap_err();
    assert!(
        error.len() < 1000 && !error.contains(char::is_control),
        "{error}"
    );
}

#[test]
fn doubts_are_warnings() {
    for (key, value, warning) in [
        (
            "ibis.agent.sokcet",
            "/s",
            "is not an IBIS key; did you mean ibis.agent.socket?",
        ),
        (
            "Ibis.Mode",
            "off",
            "is not an IBIS key; did you mean ibis.mode?",
        ),
        (
            "ibis.agent.autostart",
            "no",
            "is \"no\": expected true or false; using true",
        ),
        (
            "ibis.job.weight",
            "2",
            "is \"2\": jobs do not read this file; set ibis.broker.default-weight",
        ),
    ] {
        let settings = load(&[(key, value)]).unwrap();
        assert_eq!(
            settings.warnings,
            [format!("ibis-site.xml:2: {key} {warning}")]
        );
        assert!(settings.agent.autostart && settings.mode == Mode::Enforce);
    }
    let bad_weight = load_files(&[("mapred-site.xml", site(&[("ibis.job.weight", "high")]))]);
    assert!(
        bad_weight.unwrap().warnings[0]
            .starts_with("mapred-site.xml:2: ibis.job.weight is \"high\"")
    );
}

#[test]
fn values_that_hadoop_ignores_are_warnings() {
    let locked = site(&[("ibis.mode", "off")]).replace("</value>", "</value><final>true</final>");
    let files = [
        ("core-site.xml", locked),
        ("ibis-site.xml", site(&[("ibis.mode", "observe")])),
    ];
    let settings = load_files(&files).unwrap();
    assert_eq!(settings.mode, Mode::Off);
    let warning = "ibis-site.xml:2: ibis.mode is ignored, since it is final at core-site.xml:2";
    assert_eq!(settings.warnings, [warning]);

    let early = load_files(&[("core-site.xml", site(&[("dfs.datanode.data.dir", "/d")]))]);
    assert!(early.unwrap().warnings[0].ends_with("set it in hdfs-site.xml"));
    let unused = load_files(&[("core-site.xml", site(&[("dfs.replication", "1")]))]);
    assert_eq!(unused.unwrap().warnings, [""; 0]);
}

#[test]
fn directories_come_from_hdfs_yarn_and_our_own_key() {
    let settings = load(&[
        (
            "dfs.data.dir",
            "[ssd] file:///d1/, /d2,,/d2\n[PROVIDED]s3a://b/x",
        ),
        ("yarn.nodemanager.local-dirs", "/d2,file:///y"),
        ("ibis.agent.dirs", "/extra"),
    ]);
    assert_eq!(
        settings.unwrap().agent.dirs,
        ["/d1", "/d2", "/y", "/extra"].map(PathBuf::from)
    );
}

#[test]
fn the_broker_is_beside_the_resource_managers() {
    let addresses = |properties: &[_]| load(properties).unwrap().broker.addresses;
    let name = ("yarn.resourcemanager.hostname", "rm");
    assert_eq!(addresses(&[name]), ["rm:9891"]);
    assert_eq!(
        addresses(&[name, ("yarn.resourcemanager.address", "b:8032")]),
        ["b:9891"]
    );
    assert_eq!(
        addresses(&[name, ("ibis.broker.address", "x:1, y:2")]),
        ["x:1", "y:2"]
    );
    assert_eq!(
        addresses(&[("yarn.resourcemanager.address", "[::]:8032")]),
        ["127.0.0.1:9891"]
    );
    assert_eq!(
        addresses(&[("yarn.resourcemanager.hostname", "fd00::1")]),
        ["[fd00::1]:9891"]
    );
    let pair = [
        ("yarn.resourcemanager.ha.enabled", "true"),
        ("yarn.resourcemanager.ha.rm-ids", "rm1, rm2"),
        ("yarn.resourcemanager.hostname.rm1", "a"),
        ("yarn.resourcemanager.address.rm2", "b:8032"),
        name,
    ];
    assert_eq!(addresses(&pair), ["a:9891", "b:9891"]);
    assert_eq!(addresses(&pair[1..]), ["rm:9891"]);
}

#[test]
fn a_resource_manager_with_no_host_is_skipped_with_a_warning() {
    let check = |properties: &[(&str, &str)], key: &str, left: &[&str]| {
        let Settings {
            broker, warnings, ..
        } = load(properties).unwrap();
        assert_eq!(broker.addresses, left);
        assert!(
            matches!(&warnings[..], [line] if line.contains(key) && line.contains("no broker")),
            "{warnings:?}"
        );
    };
    let ha = ("yarn.resourcemanager.ha.enabled", "true");
    for (key, value) in [
        ("yarn.resourcemanager.address", "${x}:8032"),
        ("yarn.resourcemanager.hostname", "a b"),
        ("yarn.resourcemanager.hostname", "${loop}"),
        ("yarn.resourcemanager.ha.rm-ids", "${loop}"),
    ] {
        let back = format!("${{{key}}}");
        check(&[ha, (key, value), ("loop", &back)], key, &[]);
    }
    let half = [
        ha,
        ("yarn.resourcemanager.ha.rm-ids", "rm1,rm2"),
        ("yarn.resourcemanager.hostname.rm2", "b"),
    ];
    check(&half, "yarn.resourcemanager.hostname.rm1", &["b:9891"]);
}

#[test]
fn an_empty_or_unreadable_mapred_site_is_skipped_with_a_warning() {
    for content in ["", "\u{feff}\r\n"] {
        let settings = load_files(&[
            ("mapred-site.xml", content.into()),
            ("ibis-site.xml", site(&[("ibis.mode", "off")])),
        ])
        .unwrap();
        let warning = "mapred-site.xml: the file is empty; going on without it";
        assert_eq!(settings.warnings, [warning]);
        assert_eq!(settings.mode, Mode::Off);
        assert!(load_files(&[("hdfs-site.xml", content.into())]).is_err());
    }
    // Not even root can read a link to itself.
    let dir = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink("mapred-site.xml", dir.path().join("mapred-site.xml")).unwrap();
    let warnings = Settings::load(&Source::new(dir.path())).unwrap().warnings;
    assert!(
        matches!(&warnings[..], [line] if line.contains("mapred-site.xml: cannot read")),
        "{warnings:?}"
    );
}

#[test]
fn only_our_own_keys_can_be_set_by_a_definition() {
    let source = Source::defaults()
        .define("ibis.mode", "off")
        .define("hadoop.tmp.dir", "/t");
    let settings = Settings::load(&source).unwrap();
    assert_eq!(
        (settings.mode, &settings.agent.dirs[0]),
        (Mode::Off, &"/t/dfs/data".into())
    );
    let own = Configuration::load(&source)
        .unwrap()
        .get("hadoop.tmp.dir")
        .unwrap()
        .unwrap();
    assert!(own.starts_with("/tmp/hadoop-"));
}

#[test]
fn what_is_past_a_limit_or_remote_is_refused() {
    let include = |href: &str| format!("<configuration><include href='{href}'/></configuration>");
    let doctype = |dtd: &str, body: &str| format!("<!DOCTYPE c [{dtd}]><c>{body}</c>");
    let entities = |levels: usize, each: usize| -> String {
        let level = |n| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n + 1).repeat(each));
        (0..levels).map(level).collect::<String>() + &format!("<!ENTITY e{levels} ''>")
    };
    let attributes: String = (0..101).map(|n| format!(" a{n}=''")).collect();
    for (content, problem) in [
        (include("core-site.xml"), "makes a cycle"),
        (include("http://127.0.0.1:1/x.xml"), "is not a local file"),
        (include("file://127.0.0.1/x.xml"), "is not a local file"),
        (include("."), "not a regular file"),
        (
            format!(
                "<c>{}</c>",
                "<include href='x'><fallback/></include>".repeat(1001)
            ),
            "1000 includes",
        ),
        (
            doctype("<!ENTITY e SYSTEM 'http://127.0.0.1:1/'>", "&e;"),
            "is not a local file",
        ),
        (doctype("<!ENTITY e '&e;'>", "&e;"), "refers to itself"),
        (
            doctype(&entities(9, 10), "&e0;"),
            "100000 entity expansions",
        ),
        (
            doctype(&entities(9, 10), "<p a='&e0;'/>"),
            "100000 entity expansions",
        ),
        (doctype(&entities(17, 1), "&e0;"), "16 nested entities"),
        (
            doctype(
                &format!("<!ENTITY e '{}'>", "x".repeat(1 << 19)),
                &"&e;".repeat(40),
            ),
            "16 MiB",
        ),
        ("<a>".repeat(101), "100 nested elements"),
        (format!("<c{attributes}/>"), "100 attributes"),
        (" ".repeat((4 << 20) + 1), "4 MiB"),
    ] {
        let error = load_files(&[("core-site.xml", content)]).unwrap_err();
        assert!(error.contains(problem), "{problem}: {error}");
    }
    let names: Vec<_> = (0..18).map(|n| format!("{n}.xml")).collect();
    let mut chain: Vec<_> = names
        .windows(2)
        .map(|pair| (&*pair[0], include(&pair[1])))
        .collect();
    chain.push(("core-site.xml", include("0.xml")));
    assert!(
        load_files(&chain)
            .unwrap_err()
            .contains("16 nested includes")
    );
}

#[test]
fn malformed_xml_is_named_with_its_line() {
    let content = "<configuration>\r\n<property>\r\n<name>a</nam>\r\n".to_owned();
    assert!(
        load_files(&[("hdfs-site.xml", content)])
            .unwrap_err()
            .starts_with("hdfs-site.xml:3: ")
    );
}

#[test]
fn a_missing_directory_is_an_error() {
    let dir = tempfile::tempdir().unwrap();
    let error = Settings::load(&Source::new(dir.path().join("typo")))
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("typo: cannot open the conf directory"),
        "{error}"
    );
}
