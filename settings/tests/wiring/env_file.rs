use crate::rig::{ENV, Rig};

const OPTS: &str = "HDFS_DATANODE_OPTS";
const CLASSPATH: &str = "HADOOP_CLASSPATH";
const ALL_OPTS: &str = "HADOOP_OPTS";
const NODE_OPTS: &str = "YARN_NODEMANAGER_OPTS";
const DEFAULT: &str = "-Dhadoop.security.logger=ERROR,RFAS";

#[test]
fn any_shape_of_script_gains_the_jar_and_keeps_hadoops_default() {
    let scripts: [&[u8]; 8] = [
        b"",
        b"\n\n",
        b"# none",
        b"A=1",
        b"A=1\\\n",
        b"A=1 \\",
        b"# a\r\n# b\r\n",
        b"# caf\xe9\n",
    ];
    for script in scripts {
        let rig = Rig::new(&[(ENV, script)]);
        rig.round_trip(|| {
            assert_eq!(
                rig.exported(OPTS),
                format!("{DEFAULT} -javaagent:{}", rig.jar())
            );
            assert_eq!(rig.exported(CLASSPATH), rig.jar());
        });
    }
}

#[test]
fn the_admins_values_come_first() {
    let script = format!("{OPTS}='-Xmx1g -Da=$b'\nexport {CLASSPATH}=\"/x/*\"\n");
    let rig = Rig::new(&[(ENV, script)]);
    rig.round_trip(|| {
        assert_eq!(
            rig.exported(OPTS),
            format!("-Xmx1g -Da=$b -javaagent:{}", rig.jar())
        );
        assert_eq!(rig.exported(CLASSPATH), format!("/x/*:{}", rig.jar()));
    });
}

#[test]
fn clients_and_node_managers_gain_the_agent_only_where_the_jar_is() {
    let script = format!("export {ALL_OPTS}=-Xmx1g {NODE_OPTS}=-Xmx2g\n");
    let mut rig = Rig::new(&[(ENV, script)]);
    let both = |rig: &Rig| [ALL_OPTS, NODE_OPTS].map(|name| rig.exported(name));
    let with_agent = ["-Xmx1g", "-Xmx2g"].map(|it| format!("{it} -javaagent:{}", rig.jar()));
    rig.round_trip(|| assert_eq!(both(&rig), with_agent));
    rig.enable();
    rig.move_dist("gone");
    assert_eq!(both(&rig), ["-Xmx1g", "-Xmx2g"]);
}

#[test]
fn the_deprecated_variable_gains_the_agent_too() {
    let rig = Rig::new(&[(ENV, "export HADOOP_DATANODE_OPTS=-Xmx1g\n")]);
    let expected = format!("-Xmx1g -javaagent:{}", rig.jar());
    rig.round_trip(|| assert_eq!(rig.exported("HADOOP_DATANODE_OPTS"), expected));
}

#[test]
fn a_moved_dist_replaces_the_old_paths() {
    let mut rig = Rig::new(&[(ENV, "A=1")]);
    rig.enable();
    for name in ["it's(1)&#;~", "à-é"] {
        rig.move_dist(name);
        assert_eq!(rig.enable().len(), 1);
        assert_eq!(
            rig.exported(OPTS),
            format!("{DEFAULT} -javaagent:{}", rig.jar())
        );
        assert_eq!(rig.exported(CLASSPATH), rig.jar());
    }
    rig.disable();
    assert_eq!(rig.read(ENV), "A=1");
}

#[test]
fn a_path_that_hadoop_would_mangle_is_refused() {
    let mut rig = Rig::new::<&str>(&[]);
    for name in ["a b", "a\nb", "a*", "a:b", "a=b", "$a", "`a`", "a\"", "a\\"] {
        rig.move_dist(name);
        assert!(
            rig.refusal().contains("cannot pass on a path with"),
            "{name}"
        );
    }
}

#[test]
fn lines_added_later_survive() {
    let rig = Rig::new(&[(ENV, "A=1")]);
    rig.enable();
    rig.edit(ENV, "# ibis:v1 end\n", "B=2\n# ibis:v1 end\nC=3\n");
    assert_eq!(rig.enable(), [""; 0]);
    rig.disable();
    assert_eq!(rig.read(ENV), "A=1\nB=2\nC=3\n");
}

#[test]
fn options_added_to_our_own_lines_survive() {
    let rig = Rig::new::<&str>(&[]);
    rig.enable();
    rig.edit(ENV, ".jar\"", ".jar -Xmx2g\"");
    rig.edit(ENV, ".jar\"", ".jar:/mine.jar\"");
    rig.edit(ENV, ":-} -javaagent", ":-} -Da=b -javaagent");
    rig.disable();
    assert_eq!(rig.exported(ALL_OPTS), " -Da=b");
    assert_eq!(rig.exported(OPTS), format!("{DEFAULT} -Xmx2g"));
    assert_eq!(rig.exported(CLASSPATH), "/mine.jar");
}

#[test]
fn enabling_again_moves_our_lines_below_a_later_assignment() {
    let rig = Rig::new(&[(ENV, "")]);
    rig.enable();
    rig.write(ENV, rig.read(ENV) + &format!("export {OPTS}=-Xmx2g\n"));
    rig.enable();
    assert_eq!(
        rig.exported(OPTS),
        format!("-Xmx2g -javaagent:{}", rig.jar())
    );
}

#[test]
fn what_would_defeat_our_lines_is_pointed_out() {
    let later = format!("export {CLASSPATH}=/x\n");
    let rig = Rig::new(&[(ENV, "return 0\n"), ("yarn-env.sh", &later)]);
    let warnings = rig.plan().unwrap().warnings().join("\n");
    assert!(
        warnings.contains("`return`") && warnings.contains("yarn-env.sh: replaces"),
        "{warnings}"
    );
    for (old_name, warns) in [("", false), ("export YARN_OPTS=-Da=b\n", true)] {
        let later = format!("{old_name}export {NODE_OPTS}=-Xmx2g\n");
        let plan = Rig::new(&[("yarn-env.sh", later)]).plan().unwrap();
        assert_eq!(plan.warnings().join("\n").contains(NODE_OPTS), warns);
    }
    let crlf = Rig::new(&[(ENV, "A=1\r\n")]).plan().unwrap();
    assert!(crlf.warnings().join("\n").contains("carriage returns"));
    assert!(
        Rig::new(&[(ENV, b"\xff\xfeA\0")])
            .refusal()
            .contains("save it as UTF-8")
    );
}

#[test]
fn an_early_end_is_found_wherever_a_command_can_be() {
    let warns = |script: &str| {
        let plan = Rig::new(&[(ENV, script)]).plan().unwrap();
        plan.warnings().join("\n").contains("`return`")
    };
    for script in [
        "if [ -n \"$A\" ]; then\n  return\nfi\n",
        "if true; then\n\texit\t1\nfi\n",
        "if true; then return 0; fi\n",
        "if true; then :; else exit; fi\n",
        "[ $# = 0 ] && return\n",
        "[ -f x ]||{ echo \"it's \\\"gone\"; exit 1; }\n",
        "case $A in\n  a) return ;;\nesac\n",
        "f() { :; }\nA=()\nreturn\n",
        "die() {\n  exit 1\n}\n",
    ] {
        assert!(warns(script), "{script}");
    }
    for script in [
        "  # return\nA=1 # or; exit\n",
        "echo exit \"a; exit\" 'b && return'\n",
        "exit_code=1; A=${exit}\n",
        "f() {\n  [ -n \"${A}\" ] || return 1\n}\n",
        "function f {\n  return\n}\n",
    ] {
        assert!(!warns(script), "{script}");
    }
}
