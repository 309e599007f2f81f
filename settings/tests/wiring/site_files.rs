use crate::rig::{HDFS, KEY, OURS, Rig, locked, plugins, site};

/// `expected` is the list once enabled, with `*` for our class.
fn check(files: &[(&str, String)], expected: &str) {
    let rig = Rig::new(files);
    rig.round_trip(|| {
        assert_eq!(
            rig.get(KEY).unwrap(),
            expected.replace('*', OURS),
            "{files:?}"
        )
    });
}

#[test]
fn missing_files_are_made_and_removed_again() {
    let rig = Rig::new::<&str>(&[]);
    rig.round_trip(|| {
        assert_eq!(rig.get(KEY).unwrap(), OURS);
        let processors = rig.get("yarn.resourcemanager.application-master-service.processors");
        assert_eq!(processors.unwrap(), "org.ibis.shim.ResourceManagerPlugin");
    });
}

#[test]
fn any_shape_of_file_takes_a_new_property() {
    for content in [
        &site(""),
        "<configuration></configuration>",
        "<configuration/>",
        "<configuration\n a='/>' />\n<!-- </configuration> -->",
        "<configuration><configuration/></configuration >",
        &site(&format!("<!-- {} -->", plugins("a.Old"))),
        &site(&plugins("")),
    ] {
        check(&[(HDFS, content.into())], "*");
    }
}

#[test]
fn the_admins_list_is_extended_however_it_is_written() {
    let variable = "<property name='v' value='a.V'/>";
    for (body, expected) in [
        (plugins("a.A"), "a.A,*"),
        (plugins("\n  a.A,\n  a.B\n"), "\n  a.A,\n  a.B,*\n"),
        (plugins("a.A,"), "*,a.A,"),
        (plugins(" "), "* "),
        (plugins("<![CDATA[a.A]]><!-- why -->"), "a.A,*"),
        (plugins(&format!("{OURS}2")), "*2,*"),
        (locked(&plugins("a.A")) + &plugins("a.Ignored"), "a.A,*"),
        (
            plugins("a.Old") + &plugins("a.New") + &plugins(""),
            "a.New,*",
        ),
        (
            format!("<property value = 'a.A' name=\"{KEY}\" final='true'/>"),
            "a.A,*",
        ),
        (format!("<property name='{KEY}' value=''/>"), "*"),
        (plugins("${v}") + variable, "a.V,*"),
        (plugins("${e}") + "<property name='e' value=''/>", "*,"),
        (locked(&plugins("")), "*"),
        (plugins("a.A") + &locked(&plugins("")), "a.A,*"),
    ] {
        check(&[(HDFS, site(&body))], expected);
    }
    let declared = format!("<!DOCTYPE c [<!ENTITY p '{}'>]><c>&p;</c>", plugins("a.A"));
    check(&[(HDFS, declared)], "a.A,*");
}

#[test]
fn a_list_from_another_file_is_kept() {
    let include = site("<xi:include xmlns:xi='http://www.w3.org/2001/XInclude' href='x.xml'/>");
    for (body, expected) in [
        (plugins("a.É&amp;"), "a.É&,*"),
        (locked(&plugins("a.A")), "a.A,*"),
        (locked(&plugins("")), "*"),
    ] {
        check(&[("core-site.xml", site(&body))], expected);
        check(&[(HDFS, include.clone()), ("x.xml", site(&body))], expected);
    }
}

#[test]
fn an_inherited_list_is_copied_and_follows_its_original() {
    let rig = Rig::new(&[("core-site.xml", site(&plugins("a.A")))]);
    rig.enable();
    assert_eq!(rig.read("core-site.xml"), site(&plugins("a.A")));
    rig.edit("core-site.xml", "a.A", "a.B");
    assert_eq!(rig.enable().len(), 1);
    assert_eq!(rig.get(KEY).unwrap(), format!("a.B,{OURS}"));
}

#[test]
fn encodings_and_line_endings_are_kept() {
    let text = |encoding: &str| {
        site("<!-- é -->")
            .replace("?>", &format!(" encoding='{encoding}'?>"))
            .replace('\n', "\r\n")
    };
    type Encoder = fn(&str) -> Vec<u8>;
    let encodings: [(&str, &str, Encoder); 6] = [
        ("\u{feff}", "UTF-8", |text| text.into()),
        ("", "ISO-8859-1", |text| {
            text.chars().map(|c| c as u8).collect()
        }),
        ("", "windows-1252", |text| {
            text.chars().map(|c| c as u8).collect()
        }),
        ("\u{feff}", "UTF-16", |text| {
            text.encode_utf16().flat_map(u16::to_le_bytes).collect()
        }),
        ("", "UTF-16BE", |text| {
            text.encode_utf16().flat_map(u16::to_be_bytes).collect()
        }),
        ("\u{feff}", "UTF-32", |text| {
            text.chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect()
        }),
    ];
    for (bom, name, encode) in encodings {
        let rig = Rig::new(&[(HDFS, encode(&format!("{bom}{}", text(name))))]);
        rig.round_trip(|| {
            assert_eq!(rig.get(KEY).unwrap(), OURS);
            let bytes = &rig.snapshot()[HDFS];
            assert!(bytes.starts_with(&encode(&format!("{bom}<?xml"))), "{name}");
            assert!(bytes.ends_with(&encode("</value>\r\n  </property>\r\n</configuration>\r\n")));
        });
    }
}

#[test]
fn plugins_added_later_survive() {
    for (list, left) in [
        ("*,a.B", "a.B"),
        ("a.B, *", "a.B"),
        ("a.B,\n*,\na.C", "a.B,\na.C"),
    ] {
        let rig = Rig::new::<&str>(&[]);
        rig.enable();
        rig.edit(HDFS, OURS, &list.replace('*', OURS));
        assert_eq!(rig.enable(), [""; 0]);
        rig.disable();
        assert_eq!(rig.get(KEY).unwrap(), left);
        assert!(!rig.read(HDFS).contains("ibis"));
    }
}

#[test]
fn properties_added_later_survive_even_in_a_file_that_we_made() {
    for place in ["<property>", "</configuration>"] {
        let rig = Rig::new::<&str>(&[]);
        rig.enable();
        rig.edit(
            HDFS,
            place,
            &format!("<property name='a' value='1'/>{place}"),
        );
        rig.disable();
        assert_eq!((rig.get("a"), rig.get(KEY)), (Some("1".into()), None));
        assert_eq!(rig.snapshot().into_keys().collect::<Vec<_>>(), [HDFS]);
    }
}

#[test]
fn a_second_list_added_later_is_joined_by_enabling_again() {
    for place in ["<!-- ibis", "</configuration>"] {
        let rig = Rig::new(&[(HDFS, site(""))]);
        rig.enable();
        rig.edit(HDFS, place, &format!("{}\n{place}", plugins("a.B")));
        rig.enable();
        assert_eq!(rig.get(KEY).unwrap(), format!("a.B,{OURS}"));
        rig.disable();
        assert_eq!(rig.get(KEY).unwrap(), "a.B");
    }
}

#[test]
fn our_class_goes_even_without_its_marker() {
    let rig = Rig::new(&[(
        HDFS,
        site(&(plugins(OURS) + &plugins(&format!("{OURS}, a.A")))),
    )]);
    rig.disable();
    assert_eq!(rig.read(HDFS), site(&(plugins("") + &plugins(" a.A"))));
}

#[test]
fn the_first_marker_format_is_still_undone() {
    let marked = format!(
        "\n\t<!-- ibis:v1 {KEY} sum=a1ffc73a (any remark) -->\n\t{}",
        plugins(OURS)
    );
    let rig = Rig::new(&[(HDFS, format!("<configuration>{marked}\n</configuration>"))]);
    rig.disable();
    assert_eq!(rig.read(HDFS), "<configuration>\n</configuration>");
}

#[test]
fn what_cannot_be_edited_is_refused() {
    let declared = format!(
        "<!DOCTYPE c [<!ENTITY p '{}'>]><c>&p;</c>",
        locked(&plugins("a.A"))
    );
    assert!(Rig::new(&[(HDFS, declared)]).refusal().contains("by hand"));
    assert!(
        Rig::new(&[(HDFS, site("<!-- ibis:v2 x -->"))])
            .refusal()
            .contains("a newer IBIS")
    );
}
