use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink},
    thread,
};

use crate::rig::{ENV, HDFS, KEY, OURS, Rig, plugins, site};

const YARN: &str = "yarn-site.xml";

fn usual() -> Rig {
    Rig::new(&[
        (ENV, "A=1\n".into()),
        (HDFS, site(&plugins("a.A"))),
        (YARN, site("")),
    ])
}

#[test]
fn nothing_is_written_unless_hadoop_could_start() {
    let rig = usual();
    rig.write(
        "ibis-site.xml",
        site("<property name='ibis.mode' value='on'/>"),
    );
    assert!(rig.refusal().contains("ibis.mode is \"on\""));

    let rig = usual();
    rig.write(YARN, "<configuration>");
    assert!(rig.refusal().contains("yarn-site.xml:1: "));

    let rig = usual();
    fs::write(rig.jar(), b"PK\x03\x04 and then the copy broke off").unwrap();
    assert!(rig.refusal().contains("not a whole jar"));
    fs::remove_file(rig.jar()).unwrap();
    assert!(rig.refusal().contains("ibis-shim.jar: missing"));
}

#[test]
fn disabling_needs_no_dist_and_no_good_settings() {
    let rig = usual();
    rig.enable();
    fs::remove_dir_all(&rig.dist).unwrap();
    rig.write("ibis-site.xml", "not XML");
    assert_eq!(rig.disable().len(), 3);
}

#[test]
fn mode_owner_and_symlinks_are_kept() {
    let rig = usual();
    let (link, real) = (rig.conf.join(HDFS), rig.root.path().join("real.xml"));
    fs::rename(&link, &real).unwrap();
    symlink("../real.xml", &link).unwrap();
    fs::set_permissions(&real, Permissions::from_mode(0o440)).unwrap();
    if rustix::process::geteuid().is_root() {
        chown(&real, Some(1234), Some(5678)).unwrap();
    }
    let access = || {
        fs::metadata(&real)
            .map(|it| (it.mode(), it.uid(), it.gid()))
            .unwrap()
    };
    let before = access();
    rig.round_trip(|| assert!(fs::read_to_string(&real).unwrap().contains(OURS)));
    assert!(link.is_symlink());
    assert_eq!(access(), before);
}

#[test]
fn one_file_may_serve_as_two() {
    let rig = Rig::new(&[(HDFS, "<configuration/>")]);
    symlink(HDFS, rig.conf.join(YARN)).unwrap();
    rig.round_trip(|| assert_eq!(rig.read(HDFS).matches("org.ibis.shim").count(), 2));
}

#[test]
fn a_file_that_cannot_be_written_leaves_the_others_alone() {
    let rig = usual();
    let (before, obstacle) = (rig.snapshot(), rig.conf.join(".yarn-site.xml.ibis-new"));
    fs::create_dir(&obstacle).unwrap();
    let error = rig.plan().unwrap().apply().unwrap_err().to_string();
    assert!(error.contains("yarn-site.xml: cannot write"), "{error}");
    fs::remove_dir(obstacle).unwrap();
    assert_eq!(rig.snapshot(), before);
}

#[test]
fn an_edit_made_meanwhile_is_not_overwritten() {
    let rig = usual();
    let plan = rig.plan().unwrap();
    rig.edit(HDFS, "a.A", "a.B");
    let edited = rig.snapshot();
    assert!(
        plan.apply()
            .unwrap_err()
            .to_string()
            .contains("something else just edited it")
    );
    assert_eq!(rig.snapshot(), edited);
}

#[test]
fn either_command_recovers_from_a_kill_between_renames() {
    let rig = usual();
    let original = rig.snapshot();
    rig.enable();
    let enabled = rig.snapshot();
    for renamed in 0..=3 {
        for (command, goal) in [
            (Rig::enable as fn(&Rig) -> _, &enabled),
            (Rig::disable, &original),
        ] {
            for (index, name) in [ENV, HDFS, YARN].into_iter().enumerate() {
                rig.write(
                    name,
                    &if index < renamed { &enabled } else { &original }[name],
                );
                rig.write(&format!(".{name}.ibis-new"), "half");
                rig.write(&format!(".{name}.ibis-old"), "half");
            }
            command(&rig);
            assert_eq!(&rig.snapshot(), goal);
        }
    }
}

#[test]
fn no_plugin_is_ever_listed_without_its_jar() {
    let rig = usual();
    let order = |diff: String| [ENV, HDFS, YARN].map(|name| diff.find(name).unwrap());
    assert!(order(rig.plan().unwrap().diff()).is_sorted());
    rig.enable();
    let undo = ibis_settings::Plan::disable(&ibis_settings::Source::new(&rig.conf)).unwrap();
    assert!(order(undo.diff()).iter().rev().is_sorted());
}

#[test]
fn concurrent_runs_take_turns() {
    let rig = usual();
    let changes: usize = thread::scope(|scope| {
        let runs = [(); 8].map(|()| scope.spawn(|| rig.enable().len()));
        runs.into_iter().map(|run| run.join().unwrap()).sum()
    });
    assert_eq!(changes, 3);
    assert_eq!(rig.get(KEY).unwrap(), format!("a.A,{OURS}"));
}

#[test]
fn a_damaged_file_is_refused_or_comes_back_whole() {
    let body = format!(
        "<property name='{KEY}' value='é&e;'/><!--c-->{}",
        plugins("<![CDATA[a]]>,${b}")
    );
    let sample = format!("<?xml version='1.0'?>\r\n<!DOCTYPE c [<!ENTITY e 'x'>]>\n<c>{body}</c>");
    let mut seed = 1_u64;
    let mut below = |limit: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) as usize % limit
    };
    let (rig, mut accepted) = (usual(), 0);
    for _ in 0..200 {
        let mut bytes = sample.clone().into_bytes();
        let (from, to, length) = (below(bytes.len() - 12), below(bytes.len() - 12), below(12));
        bytes.splice(
            to..to + below(4),
            sample.as_bytes()[from..from + length].iter().copied(),
        );
        rig.write(HDFS, &bytes);
        if rig.plan().is_ok() {
            accepted += 1;
            rig.enable();
            assert!(rig.get(KEY).unwrap().contains(OURS));
            rig.disable();
            assert!(
                rig.snapshot()[HDFS] == bytes,
                "{}",
                String::from_utf8_lossy(&bytes)
            );
        }
    }
    assert!((10..190).contains(&accepted), "{accepted}");
}
