//! Has the shim try its hooks on a class path, in a JVM that starts no daemon.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

use ibis_protocol::status::HookStatus;
use ibis_settings::{Role, shim_jar};

use super::bounded::{Probe, Probes};

/// Starts each line from the shim's `Trial`, and holds their version.
const PREFIX: &str = "ibis-trial-1\t";

const OPTIONS: [&str; 7] = [
    "-XX:+IgnoreUnrecognizedVMOptions",
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-Xmx256m",
    // These three keep it from writing files: counters, a crash report, and the cluster's logs.
    "-XX:-UsePerfData",
    "-XX:ErrorFile=/dev/null",
    "-Dlog4j.defaultInitOverride=true",
];
/// A daemon's own options could open its ports or its logs.
const INHERITED_OPTIONS: [&str; 3] = ["JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS"];

#[derive(Debug, Default, PartialEq)]
pub struct Trial {
    pub java: String,
    pub hadoop: String,
    /// Why that JVM cannot load the native library.
    pub library_fault: Option<String>,
    pub groups: Vec<HookStatus>,
    /// What has no classes there: a role, and a group, which is empty for the whole role.
    pub absent: Vec<(String, String)>,
}

pub fn start(
    probes: Probes,
    dist: &Path,
    java: Option<PathBuf>,
    class_path: String,
    roles: Vec<Role>,
) -> Probe<Result<Trial, String>> {
    let dist = dist.to_owned();
    let java = java.unwrap_or_else(|| {
        let home = env::var_os("JAVA_HOME").filter(|home| !home.is_empty());
        home.map_or("java".into(), |home| Path::new(&home).join("bin/java"))
    });
    probes.start(move || {
        let jar = shim_jar(&dist).map_err(|error| error.to_string())?;
        let mut command = Command::new(&java);
        for name in INHERITED_OPTIONS {
            command.env_remove(name);
        }
        command.args(OPTIONS).arg(format!("-javaagent:{jar}"));
        // Java expands the wildcards.
        command.arg("-cp").arg(with_jar(&jar, &class_path));
        command.arg("org.ibis.shim.Trial");
        let has_hooks = |role: &Role| Role::ALL.contains(role);
        command.args(roles.into_iter().filter(has_hooks).map(Role::name));
        let output = probes.inner().run(&mut command);
        let output = output.map_err(|error| format!("{}: {error}", java.display()))?;
        let stopped = || format!("{} stopped early: {}", java.display(), output.complaint());
        parse(&output.stdout)?.ok_or_else(stopped)
    })
}

/// Ours goes first, since the class path may hold an older IBIS. An empty entry would stand for
/// the working directory.
fn with_jar(jar: &str, class_path: &str) -> String {
    let entries = class_path.trim_start_matches('\u{feff}').split([':', '\n']);
    let entries = entries.map(str::trim).filter(|entry| !entry.is_empty());
    Vec::from_iter([jar].into_iter().chain(entries)).join(":")
}

/// `None` if the output stops short.
fn parse(output: &str) -> Result<Option<Trial>, String> {
    let fault = |text: &str| (!text.is_empty()).then(|| text.to_owned());
    let mut trial = Trial::default();
    for line in output.lines().filter_map(|line| line.strip_prefix(PREFIX)) {
        match Vec::from_iter(line.split('\t'))[..] {
            ["java", version] => trial.java = version.into(),
            ["hadoop", version] => trial.hadoop = version.into(),
            ["no-hadoop", why] => return Err(format!("--class-path holds no whole Hadoop: {why}")),
            ["java-too-old", why] => return Err(format!("Java {} is too old: {why}", trial.java)),
            ["library", why] => trial.library_fault = fault(why),
            ["group", role, group, why] => trial.groups.push(HookStatus {
                role: role.into(),
                group: group.into(),
                problem: fault(why),
            }),
            ["absent", role, group] => trial.absent.push((role.into(), group.into())),
            ["end"] if trial.groups.is_empty() => {
                return Err("--class-path holds none of the daemons' classes".into());
            }
            ["end"] => return Ok(Some(trial)),
            _ => {}
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_path_is_read_as_it_is_pasted() {
        for text in ["/a/*:/b c", "\u{feff}/a/*::/b c:\r\n", " /a/*\n/b c\n"] {
            assert_eq!(with_jar("/j", text), "/j:/a/*:/b c", "{text:?}");
        }
    }

    #[test]
    fn a_trial_that_was_cut_short_is_no_result() {
        let start = format!("noise\n{PREFIX}group\tdatanode\tblocks\t\n");
        assert_eq!(parse(&start), Ok(None));
        let trial = parse(&format!("{start}{PREFIX}end\n")).unwrap().unwrap();
        assert_eq!(trial.groups[0].problem, None);
    }
}
