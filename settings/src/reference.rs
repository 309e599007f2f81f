//! Keeps `conf/ibis-site.xml` and `docs/settings.md` in step with the table of keys.

use std::{env, fs, path::Path};

use crate::{
    Settings, Source,
    keys::Key,
    named::NAMED_KEYS,
    table::{CLIENT_KEYS, DAEMON_KEYS},
};

const SITE_HEAD: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!--
  IBIS's settings. None is required: every key below is commented out, with its default.

  Copy this file into Hadoop's conf directory, and move the keys that you change out of their
  comments. `ibis conf show` checks the result. A running agent follows it within 2 s.
  docs/settings.md also has the keys that name a tenant, a queue or a user.
-->
<configuration>
"#;

fn site_entry(key: &Key) -> String {
    let mut lines = vec![String::from("  <!--")];
    for word in key.about.split_whitespace() {
        if lines.last().unwrap().len() + word.len() >= 96 {
            lines.push("      ".into());
        }
        *lines.last_mut().unwrap() += &format!(" {word}");
    }
    format!(
        "\n{} -->\n  <!--\n  <property>\n    <name>{}</name>\n    <value>{}</value>\n  </property>\n  -->\n",
        lines.join("\n"),
        key.name,
        key.default,
    )
}

fn site_file() -> String {
    let entries: String = DAEMON_KEYS.iter().map(site_entry).collect();
    format!("{SITE_HEAD}{entries}\n</configuration>\n")
}

fn table() -> String {
    let row = |key: &Key| {
        let default = if key.default.is_empty() {
            "unset".into()
        } else {
            format!("`{}`", key.default)
        };
        format!("| `{}` | {default} | {} |\n", key.name, key.about.trim())
    };
    let rows: String = DAEMON_KEYS
        .iter()
        .chain(NAMED_KEYS)
        .chain(CLIENT_KEYS)
        .map(row)
        .collect();
    format!("\n| Key | Default | Meaning |\n|---|---|---|\n{rows}\n")
}

fn check(file: &str, expected: impl FnOnce(&str) -> String) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file);
    let actual = fs::read_to_string(&path).unwrap();
    let expected = expected(&actual);
    if env::var_os("IBIS_BLESS").is_some() {
        fs::write(&path, expected).unwrap();
    } else {
        assert!(
            actual == expected,
            "{file} is stale: run IBIS_BLESS=1 cargo test -p ibis-settings"
        );
    }
}

#[test]
fn the_sample_site_file_lists_every_key() {
    check("conf/ibis-site.xml", |_| site_file());
}

#[test]
fn the_manual_lists_every_key() {
    let (begin, end) = (
        "<!-- Written from settings/src/table.rs -->\n",
        "<!-- End of keys -->\n",
    );
    check("docs/settings.md", |page| {
        let (head, tail) = (
            page.split_once(begin).unwrap().0,
            page.split_once(end).unwrap().1,
        );
        format!("{head}{begin}{}{end}{tail}", table())
    });
}

#[test]
fn the_sample_gives_the_defaults_with_or_without_its_comments() {
    let uncommented = site_file()
        .replace("\n  <!--\n", "\n")
        .replace("\n  -->\n", "\n");
    assert_ne!(uncommented, site_file());
    for content in [site_file(), uncommented] {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("ibis-site.xml"), content).unwrap();
        let settings = Settings::load(&Source::new(dir.path())).unwrap();
        assert_eq!(settings, Settings::load(&Source::defaults()).unwrap());
    }
}
