//! The same conf directories, read by IBIS and by Hadoop's own `Configuration`.

mod cases;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use cases::{Case, ENVIRONMENT, ERROR, SYSTEM_PROPERTIES, UNSET};
use ibis_lab::Hadoop;
use ibis_settings::{Plan, Settings, Source};

type Question<'a> = (&'a Path, &'a str, &'a str);

fn write(root: &Path, index: usize, case: &Case) -> PathBuf {
    let dir = root.join(index.to_string());
    fs::create_dir_all(dir.join("sub")).unwrap();
    for (name, bytes) in &case.files {
        match std::str::from_utf8(bytes) {
            Ok(text) => fs::write(dir.join(name), text.replace("@DIR@", dir.to_str().unwrap())),
            Err(_) => fs::write(dir.join(name), bytes),
        }
        .unwrap();
    }
    dir
}

fn ask_ibis((dir, getter, key): Question<'_>) -> String {
    if getter != "string" {
        return Settings::load(&Source::new(dir)).map_or(ERROR.into(), |it| typed(&it, getter));
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_ibis"));
    command
        .args(["conf", "get", key, "--conf"])
        .arg(dir)
        .args(SYSTEM_PROPERTIES)
        .envs(ENVIRONMENT);
    let output = command.output().unwrap();
    match output.status.code() {
        Some(0) => String::from_utf8(output.stdout)
            .unwrap()
            .strip_suffix('\n')
            .unwrap()
            .into(),
        Some(1) => UNSET.into(),
        Some(2) => ERROR.into(),
        _ => panic!("{output:?}"),
    }
}

fn typed(
    Settings {
        agent, scheduler, ..
    }: &Settings,
    getter: &str,
) -> String {
    match getter {
        "boolean" => agent.autostart.to_string(),
        "int" => scheduler.depth.to_string(),
        "bytes" => scheduler.dirty_budget_bytes.unwrap().to_string(),
        "micros" => scheduler.read_reference.unwrap().as_micros().to_string(),
        _ => {
            let (_node_managers, data_dirs) = agent.dirs.split_last().unwrap();
            data_dirs
                .iter()
                .map(|dir| dir.to_str().unwrap())
                .collect::<Vec<_>>()
                .join(",")
        }
    }
}

fn ask_hadoop(questions: &[Question<'_>]) -> Vec<String> {
    let hadoop = Hadoop::fetch(Hadoop::DEFAULT_VERSION).unwrap();
    let mut java = Command::new("java");
    java.args(["-XX:TieredStopAtLevel=1", "-cp"])
        .arg(hadoop.class_path());
    java.args(SYSTEM_PROPERTIES).envs(ENVIRONMENT);
    java.arg(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/hadoop_rules/AskHadoop.java"
    ));
    for (dir, getter, key) in questions {
        java.arg(dir).args([getter, key]);
    }
    let output = java.output().expect("a JDK's java must be on the PATH");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout)
        .unwrap()
        .split_terminator('\0')
        .map(String::from)
        .collect()
}

fn check(ask: impl FnOnce(&[Question<'_>]) -> Vec<String>) {
    let (root, cases) = (tempfile::tempdir().unwrap(), cases::all());
    let dirs: Vec<_> = cases
        .iter()
        .enumerate()
        .map(|(n, case)| write(root.path(), n, case))
        .collect();
    let questions: Vec<_> = dirs
        .iter()
        .zip(&cases)
        .map(|(dir, it)| (&**dir, it.getter, it.key))
        .collect();
    let answers = ask(&questions);
    assert_eq!(answers.len(), cases.len());
    let mut wrong = Vec::new();
    for (case, answer) in cases
        .iter()
        .zip(answers)
        .filter(|(case, answer)| case.answer != *answer)
    {
        let files: Vec<_> = case
            .files
            .iter()
            .map(|it| String::from_utf8_lossy(&it.1))
            .collect();
        wrong.push(format!(
            "{}: {answer:?}, not {:?}, from {files:?}",
            case.key, case.answer
        ));
    }
    assert!(
        wrong.is_empty(),
        "{} of {}:\n{}",
        wrong.len(),
        cases.len(),
        wrong.join("\n")
    );
}

#[test]
fn ibis_follows_the_rules() {
    check(|questions| questions.iter().copied().map(ask_ibis).collect());
}

#[test]
fn hadoop_follows_the_same_rules() {
    check(ask_hadoop);
}

#[test]
fn hadoop_finds_the_same_user_and_the_plugins_that_enable_lists() {
    let root = tempfile::tempdir().unwrap();
    fs::create_dir(root.path().join("lib")).unwrap();
    let empty_zip = [&b"PK\x05\x06"[..], &[0; 18]].concat();
    fs::write(root.path().join("lib/ibis-shim.jar"), empty_zip).unwrap();

    // Two spaces in a row would be a blank class name, at which a DataNode stops.
    let lists = [
        ("core", "<value>a.A</value>", "a.A *"),
        ("core", "<value>a.A</value><final>true</final>", "a.A *"),
        ("core", "<final>true</final>", "*"),
        ("hdfs", "<value>\n a.A,\n</value>", "* a.A"),
        ("hdfs", "<value>a.A\n <!-- a.B -->\n</value>", "a.A *"),
        ("hdfs", "<value>${env.IBIS_NONE:-}</value>", "*"),
    ];
    let dirs: Vec<_> = (0..lists.len())
        .map(|index| root.path().join(index.to_string()))
        .collect();
    let (mut questions, mut expected) = (Vec::new(), Vec::new());
    for (dir, (service, rest, classes)) in dirs.iter().zip(lists) {
        fs::create_dir(dir).unwrap();
        let site = format!("<c><property><name>dfs.datanode.plugins</name>{rest}</property></c>");
        fs::write(dir.join(format!("{service}-site.xml")), site).unwrap();
        Plan::enable(&Source::new(dir), root.path())
            .unwrap()
            .apply()
            .unwrap();
        questions.push((&**dir, "classes", "dfs.datanode.plugins"));
        expected.push(classes.replace('*', "org.ibis.shim.DataNodePlugin"));
    }
    let with_user_name = (&*dirs[0], "string", "hadoop.tmp.dir");
    questions.push(with_user_name);
    expected.push(ask_ibis(with_user_name));
    assert_eq!(ask_hadoop(&questions), expected);
}
