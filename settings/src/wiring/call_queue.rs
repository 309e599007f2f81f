//! Our call queue on each NameNode's client port, while `ibis.metadata.enabled` is true.

use std::{collections::BTreeSet, path::Path};

use super::{Draft, Need, Role, Setting, site_file::SiteFile};
use crate::{
    Configuration, Error, Source,
    files::Files,
    hadoop::{builtin, getters::trim},
};

const CLASS: &str = "org.ibis.shim.NameNodeCallQueue";
const STOCK_CLASS: &str = "java.util.concurrent.LinkedBlockingQueue";
const SUFFIX: &str = ".callqueue.impl";
const RPC_ADDRESS: &str = "dfs.namenode.rpc-address";
const DEFAULT_FS: &str = "fs.defaultFS";
const DEFAULT_PORT: u16 = 8020;
/// Each edit reads the files again. NameNodes of a federation mostly share one port.
const MOST_PORTS: usize = 64;

/// Adds the queue where it is wanted, and takes it from ports where it no longer is.
pub(super) fn enable(draft: &mut Draft<'_>, is_wanted: bool) -> Result<(), Error> {
    let wanted = match is_wanted {
        true => keys(&load(draft.source, &draft.files)?)?,
        false => BTreeSet::new(),
    };
    remove_marked(draft, &wanted)?;
    wanted.iter().try_for_each(|key| add(draft, key))
}

/// The class goes wherever it is named: left behind without its jar, it stops the NameNode.
pub(super) fn disable(draft: &mut Draft<'_>) -> Result<(), Error> {
    remove_marked(draft, &BTreeSet::new())?;
    for key in present_keys(&load(draft.source, &draft.files)?) {
        let conf = load(draft.source, &draft.files)?;
        if value(&conf, &key)? != CLASS {
            continue;
        }
        let holder = conf.property(&key);
        let Some((path, Some(span))) = holder.map(|it| (&*it.path, it.value_span.clone())) else {
            let problem = "IBIS cannot edit it; remove it by hand, then run this again";
            return Err(conf.bad_value(&key, CLASS, problem.into()));
        };
        let mut file = SiteFile::open(&draft.files, path)?;
        file.rewrite(span, |_| STOCK_CLASS.into());
        file.save(&mut draft.files)?;
        changed(draft, path, &format!("set {key} to {STOCK_CLASS}"));
    }
    Ok(())
}

/// The keys as they have to be, for an admin who edits the files.
pub(super) fn needs(source: &Source) -> Result<Vec<Need>, Error> {
    let conf = load(source, &Files::default())?;
    let need = |name: String| {
        let drift = (value(&conf, &name)? != CLASS).then(|| format!("{name} is not {CLASS}"));
        Ok(Need {
            role: Role::NameNode,
            file: builtin::HDFS.file.into(),
            setting: Setting::Class { name, class: CLASS },
            drift,
        })
    };
    keys(&conf)?.into_iter().map(need).collect()
}

fn load(source: &Source, files: &Files) -> Result<Configuration, Error> {
    Configuration::load_sites(source, &[&builtin::CORE, &builtin::HDFS], files)
}

fn value(conf: &Configuration, key: &str) -> Result<String, Error> {
    Ok(trim(&conf.get(key)?.unwrap_or_default()).to_owned())
}

fn changed(draft: &mut Draft<'_>, path: &Path, what: &str) {
    draft.changed(path, what, &[Role::NameNode.title()]);
}

/// Hadoop 3.3 knows no key without a port, and that one would reach every other RPC server.
fn keys(conf: &Configuration) -> Result<BTreeSet<String>, Error> {
    let is_address = |key: &&str| {
        (key.strip_prefix(RPC_ADDRESS)).is_some_and(|rest| {
            rest.is_empty() || (rest.starts_with('.') && !rest.contains(".auxiliary-ports"))
        })
    };
    let mut ports = BTreeSet::new();
    for key in conf.keys().filter(is_address) {
        ports.insert(port_of(conf, key)?);
        if ports.len() > MOST_PORTS {
            let problem = format!("NameNodes may have at most {MOST_PORTS} different ports");
            return Err(conf.bad_value(key, &value(conf, key)?, problem));
        }
    }
    if ports.is_empty() {
        ports.insert(port_of(conf, DEFAULT_FS)?);
    }
    Ok(ports.iter().map(|it| format!("ipc.{it}{SUFFIX}")).collect())
}

fn port_of(conf: &Configuration, key: &str) -> Result<u16, Error> {
    let text = value(conf, key)?;
    let address = text.strip_prefix("hdfs://").unwrap_or(&text);
    let authority = address.split('/').next().unwrap_or_default();
    let port = match authority.rsplit_once(':') {
        _ if authority.is_empty() || authority.contains("${") => None,
        Some((_, port)) if !port.ends_with(']') => port.parse().ok().filter(|&it| it != 0),
        _ => Some(DEFAULT_PORT),
    };
    port.ok_or_else(|| {
        let problem = "ibis.metadata.enabled needs the NameNode's fixed port, from this key";
        let problem = format!("{problem} or from {RPC_ADDRESS}");
        conf.bad_value(key, &text, problem)
    })
}

fn present_keys(conf: &Configuration) -> BTreeSet<String> {
    let keys = conf.properties().iter().map(|property| &property.key);
    let keys = keys.filter(|key| key.starts_with("ipc.") && key.ends_with(SUFFIX));
    keys.map(|key| key.to_string()).collect()
}

/// As the last property of the last file, it beats the admin's own, which stays as it is.
fn add(draft: &mut Draft<'_>, key: &str) -> Result<(), Error> {
    let conf = load(draft.source, &draft.files)?;
    let before = value(&conf, key)?;
    if before == CLASS {
        return Ok(());
    }
    if conf.lock(key).is_some() {
        let problem = format!("it is final; set it to {CLASS}, or ibis.metadata.enabled to false");
        return Err(conf.bad_value(key, &before, problem));
    }
    let site = draft.dir.join(builtin::HDFS.file);
    let mut file = SiteFile::open(&draft.files, &site)?;
    file.add_property(&draft.files, (key, CLASS), None)?;
    file.save(&mut draft.files)?;
    changed(draft, &site, &format!("set {key} to {CLASS}"));
    if !before.is_empty() {
        let what = format!("IBIS's call queue takes the place of {before}, until `ibis disable`");
        draft.warn(&site, &what);
    }
    Ok(())
}

fn remove_marked(draft: &mut Draft<'_>, kept: &BTreeSet<String>) -> Result<(), Error> {
    let site = draft.dir.join(builtin::HDFS.file);
    let present = present_keys(&load(draft.source, &draft.files)?);
    for key in present.iter().rev().filter(|it| !kept.contains(*it)) {
        // There is more than one if the admin has put another class after ours.
        for _ in 0..MOST_PORTS {
            let conf = load(draft.source, &draft.files)?;
            let here = conf.properties().iter();
            let here = Vec::from_iter(here.filter(|it| it.key == **key && *it.path == *site));
            let mut file = SiteFile::open(&draft.files, &site)?;
            if !file.remove_marked(&draft.files, key, &here, true)? {
                break;
            }
            file.save(&mut draft.files)?;
            changed(draft, &site, &format!("remove {key}"));
        }
    }
    Ok(())
}
