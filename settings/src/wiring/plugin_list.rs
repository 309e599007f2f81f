//! Our classes in Hadoop's lists of plug-ins.

use std::path::{Path, PathBuf};

use super::{Draft, Need, Role, Setting, site_file::SiteFile};
use crate::{
    Configuration, Error, Source,
    files::Files,
    hadoop::{
        builtin::{self, Site},
        getters::{list, trim},
        properties::Property,
    },
    xml::is_space,
};

/// A class of ours, and the list from which a daemon loads it.
pub(super) struct Plugin {
    pub role: Role,
    pub site: &'static Site,
    pub key: &'static str,
    pub class: &'static str,
}

pub(super) const PLUGINS: [Plugin; 2] = [
    Plugin {
        role: Role::DataNode,
        site: &builtin::HDFS,
        key: "dfs.datanode.plugins",
        class: "org.ibis.shim.DataNodePlugin",
    },
    Plugin {
        role: Role::ResourceManager,
        site: &builtin::YARN,
        key: "yarn.resourcemanager.application-master-service.processors",
        class: "org.ibis.shim.ResourceManagerPlugin",
    },
];

/// Each removal reads the files again, so this bounds the time that a strange file can take.
const MOST_REMOVALS: usize = 20;

impl Plugin {
    pub fn enable(&self, draft: &mut Draft<'_>) -> Result<(), Error> {
        // Starting from the admin's own list picks up what they have added to it since.
        let mut next = draft.clone();
        self.remove_marked(&mut next, false)?;
        let path = self.add(&mut next)?;

        let (before, conf) = (self.value(&self.load(draft)?)?, self.load(&next)?);
        let after = self.value(&conf)?;
        if !list(&after).contains(&self.class) {
            return Err(self.by_hand(&conf, "add"));
        }
        if list(&before) != list(&after) {
            *draft = next;
            draft.changed(
                &path,
                &format!("add {} to {}", self.class, self.key),
                &[self.role.title()],
            );
        }
        Ok(())
    }

    /// The class goes wherever it is listed: left behind without its jar, it stops the daemon.
    pub fn disable(&self, draft: &mut Draft<'_>) -> Result<(), Error> {
        let mut paths = self.remove_marked(draft, true)?;
        for _ in 0..MOST_REMOVALS {
            let Some(path) = self.remove_from_a_list(draft)? else {
                break;
            };
            paths.push(path);
        }
        let conf = self.load(draft)?;
        if list(&self.value(&conf)?).contains(&self.class) {
            return Err(self.by_hand(&conf, "remove"));
        }
        paths.dedup();
        for path in paths {
            draft.changed(
                &path,
                &format!("remove {} from {}", self.class, self.key),
                &[self.role.title()],
            );
        }
        Ok(())
    }

    /// The list as it has to be, for an admin who edits the files.
    pub fn need(&self, source: &Source) -> Result<Need, Error> {
        let sites = [&builtin::CORE, self.site];
        let conf = Configuration::load_sites(source, &sites, &Files::default())?;
        let (name, class) = (self.key, self.class);
        let (value, written) = (self.value(&conf)?, trim(conf.raw(name).unwrap_or_default()));
        let is_listed = list(&value).contains(&class);
        let locked_in = conf.lock(name).zip(source.conf_dir()).map(|(lock, dir)| {
            let path = lock.path.strip_prefix(dir).unwrap_or(&lock.path);
            path.to_string_lossy().into_owned()
        });
        let value = match is_listed {
            true => written.into(),
            false => self.joined(written, &value),
        };
        Ok(Need {
            role: self.role,
            file: locked_in.unwrap_or_else(|| self.site.file.into()),
            setting: Setting::Property { name, value, class },
            drift: (!is_listed).then(|| format!("{name} lacks {class}")),
        })
    }

    /// The files that the daemon reads, and no others.
    pub fn load(&self, draft: &Draft<'_>) -> Result<Configuration, Error> {
        Configuration::load_sites(draft.source, &[&builtin::CORE, self.site], &draft.files)
    }

    pub fn value(&self, conf: &Configuration) -> Result<String, Error> {
        Ok(conf.get(self.key)?.unwrap_or_default())
    }

    fn properties<'a>(&self, conf: &'a Configuration) -> impl Iterator<Item = &'a Property> {
        conf.properties()
            .iter()
            .filter(|property| property.key == self.key)
    }

    fn by_hand(&self, conf: &Configuration, verb: &str) -> Error {
        let problem = format!(
            "it comes from an entity or a variable that IBIS cannot edit; {verb} {} by hand, \
             then run this again",
            self.class
        );
        conf.bad_value(self.key, conf.raw(self.key).unwrap_or_default(), problem)
    }

    /// Makes the edit that lists the class, if there is one, and says in which file.
    fn add(&self, draft: &mut Draft<'_>) -> Result<PathBuf, Error> {
        let conf = self.load(draft)?;
        let value = self.value(&conf)?;
        let site = draft.dir.join(self.site.file);
        let (holder, lock) = (conf.property(self.key), conf.lock(self.key));
        if list(&value).contains(&self.class) {
            return Ok(holder.map_or(site, |holder| holder.path.to_path_buf()));
        }
        // Another file may be shared with nodes that lack IBIS, so it is edited only if it must be.
        let editable = holder.filter(|holder| holder.is_final || *holder.path == *site);
        if let Some((path, Some(span))) = editable.map(|it| (&*it.path, it.value_span.clone())) {
            let mut file = SiteFile::open(&draft.files, path)?;
            file.rewrite(span, |written| self.joined(written, &value));
            file.save(&mut draft.files)?;
            self.warn_if_elsewhere(draft, path, &site);
            return Ok(path.into());
        }
        // A final property with no value locks in whatever comes before it.
        let (path, before) = match lock {
            None => (&*site, None),
            Some(Property {
                value: None,
                span: Some(span),
                path,
                ..
            }) => (&**path, Some(span.start)),
            Some(_) => return Ok(site),
        };
        let inherited = trim(conf.raw(self.key).unwrap_or_default());
        let mut file = SiteFile::open(&draft.files, path)?;
        file.add_property(
            &draft.files,
            (self.key, &self.joined(inherited, &value)),
            before,
        )?;
        file.save(&mut draft.files)?;
        self.warn_if_elsewhere(draft, path, &site);
        if let Some(holder) = holder.filter(|_| !inherited.is_empty()) {
            let (key, origin) = (self.key, holder.origin());
            let what = format!("{key} is copied from {origin}; enable again when that changes");
            draft.warn(path, &what);
        }
        Ok(path.into())
    }

    fn warn_if_elsewhere(&self, draft: &mut Draft<'_>, path: &Path, site: &Path) {
        if path != site {
            let (key, daemon) = (self.key, self.role.title());
            let what =
                format!("{key} is final here, so every {daemon} reading this file needs IBIS");
            draft.warn(path, &what);
        }
    }

    /// The list `written`, which expands to `value`, with our class added.
    fn joined(&self, written: &str, value: &str) -> String {
        let (class, items) = (self.class, written.trim_matches(is_space));
        if items.is_empty() {
            return format!("{class}{written}");
        }
        // Hadoop fails on a blank name in the list, unless it is the last.
        let joined = match trim(value) {
            value if value.is_empty() || value.ends_with(',') => format!("{class},{items}"),
            _ => format!("{items},{class}"),
        };
        written.replacen(items, &joined, 1)
    }

    /// The list `written` without our class or its comma, if the class is in it.
    fn parted(&self, written: &str) -> Option<String> {
        let in_name = |c: char| c.is_alphanumeric() || "._$".contains(c);
        let (head, tail) = written
            .match_indices(self.class)
            .map(|(at, _)| (&written[..at], &written[at + self.class.len()..]))
            .find(|(head, tail)| !head.ends_with(in_name) && !tail.starts_with(in_name))?;
        let comma_before = head.trim_end_matches(is_space).strip_suffix(',');
        Some(
            match (
                comma_before,
                tail.trim_start_matches(is_space).strip_prefix(','),
            ) {
                (Some(head), _) => format!("{head}{tail}"),
                (None, Some(tail)) => format!("{head}{tail}"),
                (None, None) => format!("{head}{tail}"),
            },
        )
    }

    fn remove_from_a_list(&self, draft: &mut Draft<'_>) -> Result<Option<PathBuf>, Error> {
        let conf = self.load(draft)?;
        for property in self.properties(&conf) {
            let listed = property
                .value
                .as_ref()
                .is_some_and(|value| value.contains(self.class));
            let Some(span) = property.value_span.clone().filter(|_| listed) else {
                continue;
            };
            let mut file = SiteFile::open(&draft.files, &property.path)?;
            let mut found = false;
            file.rewrite(span, |written| {
                self.parted(written)
                    .inspect(|_| found = true)
                    .unwrap_or_else(|| written.into())
            });
            if found {
                file.save(&mut draft.files)?;
                return Ok(Some(property.path.to_path_buf()));
            }
        }
        Ok(None)
    }

    /// Removes the properties that `enable` added, and returns the files that held them.
    pub fn remove_marked(
        &self,
        draft: &mut Draft<'_>,
        even_edited: bool,
    ) -> Result<Vec<PathBuf>, Error> {
        let mut paths = Vec::new();
        for _ in 0..MOST_REMOVALS {
            let Some(path) = self.remove_one_marked(draft, even_edited)? else {
                break;
            };
            paths.push(path);
        }
        Ok(paths)
    }

    fn remove_one_marked(
        &self,
        draft: &mut Draft<'_>,
        even_edited: bool,
    ) -> Result<Option<PathBuf>, Error> {
        let conf = self.load(draft)?;
        let site = draft.dir.join(self.site.file);
        let holders = self.properties(&conf).map(|property| &*property.path);
        let mut paths: Vec<&Path> = [&*site].into_iter().chain(holders).collect();
        paths.dedup();
        for path in paths {
            let here = self
                .properties(&conf)
                .filter(|property| *property.path == *path);
            let mut file = SiteFile::open(&draft.files, path)?;
            if file.remove_marked(
                &draft.files,
                self.key,
                &here.collect::<Vec<_>>(),
                even_edited,
            )? {
                file.save(&mut draft.files)?;
                return Ok(Some(path.into()));
            }
        }
        Ok(None)
    }
}
