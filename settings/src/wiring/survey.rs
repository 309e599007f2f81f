//! What each role needs in a conf directory, and whether that is in effect. Nothing is written.

use std::{collections::BTreeSet, path::Path};

use super::{
    Role, call_queue,
    env_file::{self, ALL_OPTS, CLASSPATH, FILE, NODE_OPTS, OLD_OPTS, OPTS},
    placement,
    plugin_list::PLUGINS,
    shell::Shell,
};
use crate::{
    Error, Settings, Source,
    error::{excerpt, printable, shown},
    files::{read_from_disk, real_path},
};

const JAR_NAME: &str = "ibis-shim.jar";

/// A conf directory, held against what IBIS needs in it. It goes by the effect of the files, so
/// it does not matter who wrote them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Survey {
    /// By role.
    pub needs: Vec<Need>,
    /// The jars of other copies of IBIS that the scripts name.
    pub other_jars: BTreeSet<String>,
    /// What the admin should know, one printable line each.
    pub warnings: Vec<String>,
}

/// One setting that one role needs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Need {
    /// Who needs it.
    pub role: Role,
    /// Where it has to be, from the conf directory.
    pub file: String,
    /// What has to be there.
    pub setting: Setting,
    /// How the directory falls short, as one printable line. `None` if it is in effect.
    pub drift: Option<String>,
}

/// What goes into a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Setting {
    /// A line for the end of a script.
    Line {
        /// The variable that it extends.
        variable: &'static str,
        /// The line.
        line: String,
    },
    /// A list in a site file.
    Property {
        /// Its key.
        name: &'static str,
        /// The whole list: the admin's own classes, and ours.
        value: String,
        /// Ours.
        class: &'static str,
    },
    /// A key in a site file that names one class.
    Class {
        /// The key.
        name: String,
        /// Ours.
        class: &'static str,
    },
}

impl Need {
    /// How to put it into effect.
    pub fn remedy(&self) -> String {
        let file = &self.file;
        printable(&match &self.setting {
            Setting::Line { line, .. } => format!("end {file} with this line: {line}"),
            Setting::Property { name, value, .. } => format!("in {file}, set {name} to {value}"),
            Setting::Class { name, class } => format!("in {file}, set {name} to {class}"),
        })
    }
}

impl Survey {
    /// For `roles` to load `jar`. With no conf directory, nothing is in effect.
    pub fn take(source: &Source, jar: &str, roles: &[Role]) -> Result<Self, Error> {
        let mut survey = Self::default();
        let mut first = Shell::default();
        if let Some(dir) = source.conf_dir() {
            first.set("HADOOP_CONF_DIR", &real_path(dir).to_string_lossy());
            survey.read(&mut first, &dir.join(FILE))?;
        }
        let places = placement::is_wanted(source);
        // Bad settings are reported by whoever needs them.
        let schedules_calls = Settings::load(source).is_ok_and(|it| it.metadata.enabled);
        for role in Role::every().filter(|role| roles.contains(role)) {
            let variables = match role {
                Role::NameNode if places => &[CLASSPATH, ALL_OPTS][..],
                Role::NameNode if schedules_calls => &[CLASSPATH],
                Role::NameNode => continue,
                Role::DataNode => &[OPTS, CLASSPATH, OLD_OPTS],
                Role::NodeManager => &[NODE_OPTS],
                Role::ResourceManager => &[CLASSPATH],
                Role::Client => &[ALL_OPTS],
            };
            survey.add_lines(source, jar, role, variables, &first)?;
            for plugin in PLUGINS.iter().filter(|plugin| plugin.role == role) {
                survey.needs.push(plugin.need(source)?);
            }
            if places {
                survey.needs.extend(placement::needs(source, role)?);
            }
            if role == Role::NameNode && schedules_calls {
                survey.needs.extend(call_queue::needs(source)?);
            }
        }
        Ok(survey)
    }

    fn add_lines(
        &mut self,
        source: &Source,
        jar: &str,
        role: Role,
        variables: &[&'static str],
        first: &Shell,
    ) -> Result<(), Error> {
        let later = source.conf_dir().zip(role.later_script());
        let mut last = first.clone();
        if let Some((dir, name)) = later {
            self.read(&mut last, &dir.join(name))?;
        }
        for &variable in variables {
            if variable == OLD_OPTS && last.get(OLD_OPTS).is_empty() {
                continue;
            }
            let file = match later {
                // Its line does nothing until the variable is set.
                Some((_, name)) if variable == OLD_OPTS && first.get(OLD_OPTS).is_empty() => name,
                Some((dir, name)) if replaces(&dir.join(name), variable, first)? => name,
                _ => FILE,
            };
            let (mut has_ours, others) = jars_in(last.get(variable), variable, jar);
            if variable == NODE_OPTS && jars_in(first.get(variable), variable, jar).0 {
                // `yarn-env.sh` has taken one of its two ways to the jar, and it needs one.
                let other_way = [last.get("YARN_OPTS"), last.get(ALL_OPTS)];
                let other_way = other_way.into_iter().find(|it| !it.is_empty());
                has_ours |= jars_in(other_way.unwrap_or_default(), ALL_OPTS, jar).0;
            }
            let drift = match others.first() {
                Some(other) if other.contains('\r') => Some(format!(
                    "in {variable}, a carriage return spoils {}; save the scripts with LF endings",
                    excerpt(other)
                )),
                Some(other) => Some(format!(
                    "{variable} names {}, which is not this IBIS's jar and has to go",
                    excerpt(other)
                )),
                None if has_ours => None,
                None => Some(format!("{variable} lacks {}", printable(jar))),
            };
            self.other_jars
                .extend(others.into_iter().filter(|it| !it.contains('\r')));
            let line = env_file::export_of(variable, jar);
            self.needs.push(Need {
                role,
                file: file.into(),
                setting: Setting::Line { variable, line },
                drift,
            });
        }
        Ok(())
    }

    fn read(&mut self, shell: &mut Shell, path: &Path) -> Result<(), Error> {
        shell.source(path)?;
        let bytes = read_from_disk(path)?.unwrap_or_default();
        let script = String::from_utf8_lossy(&bytes);
        for (holds, warning) in [
            (env_file::may_leave_early(&script), env_file::EARLY_END),
            (script.contains('\r'), env_file::CARRIAGE_RETURNS),
            (
                script.starts_with('\u{feff}'),
                "a shell reads its BOM as part of the first command; save it without one",
            ),
        ] {
            let warning = format!("{}: {warning}", shown(path));
            if holds && !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
        Ok(())
    }
}

/// Whether `script` throws away what `variable` held.
fn replaces(script: &Path, variable: &str, before: &Shell) -> Result<bool, Error> {
    const MARK: &str = "\0";
    let mut shell = before.clone();
    shell.set(variable, MARK);
    shell.source(script)?;
    Ok(!shell.get(variable).contains(MARK))
}

/// Whether a variable's value names `jar`, and the other copies of it that it names.
fn jars_in(value: &str, variable: &str, jar: &str) -> (bool, Vec<String>) {
    let named: Vec<String> = match variable {
        CLASSPATH => value.split(':').map(through_wildcard).collect(),
        _ => (value.split([' ', '\t', '\n']))
            .filter_map(|option| option.strip_prefix("-javaagent:")?.split('=').next())
            .map(String::from)
            .collect(),
    };
    let real = real_path(Path::new(jar));
    let (ours, others): (Vec<_>, Vec<_>) = (named.into_iter())
        .filter(|path| path.contains(JAR_NAME))
        .partition(|path| path.starts_with('/') && real_path(Path::new(path)) == real);
    (!ours.is_empty(), others)
}

fn through_wildcard(entry: &str) -> String {
    let jar = entry
        .strip_suffix("/*")
        .map(|it| format!("{it}/{JAR_NAME}"));
    jar.filter(|jar| Path::new(jar).is_file())
        .unwrap_or_else(|| entry.into())
}
