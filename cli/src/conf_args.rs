//! The arguments that say where the settings are.

use std::{env, path::PathBuf};

use anyhow::Context;
use ibis_settings::Source;

#[derive(clap::Args)]
pub struct ConfArgs {
    /// Hadoop's conf directory [default: $HADOOP_CONF_DIR, else $HADOOP_HOME/etc/hadoop or
    /// /etc/hadoop/conf if present]
    #[arg(long, value_name = "DIR", global = true)]
    conf: Option<PathBuf>,

    /// A JVM system property, for ${KEY} in values. An ibis.* one also sets that key
    #[arg(short = 'D', value_name = "KEY=VALUE", global = true)]
    defines: Vec<String>,
}

impl ConfArgs {
    pub fn source(&self) -> anyhow::Result<Source> {
        let dir = self.conf.clone().or_else(usual_dir);
        let mut source = dir.map_or_else(Source::defaults, Source::new);
        for define in &self.defines {
            let (key, value) = define
                .split_once('=')
                .filter(|(key, _)| !key.is_empty())
                .with_context(|| format!("-D {define:?}: expected KEY=VALUE"))?;
            source = source.define(key, value);
        }
        Ok(source)
    }
}

/// A wrong `$HADOOP_CONF_DIR` is returned too, so that it is reported and not passed over.
fn usual_dir() -> Option<PathBuf> {
    let variable = |name| {
        env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    variable("HADOOP_CONF_DIR").or_else(|| {
        let in_home = variable("HADOOP_HOME").map(|home| home.join("etc/hadoop"));
        in_home
            .into_iter()
            .chain(["/etc/hadoop/conf".into()])
            .find(|dir| dir.is_dir())
    })
}
