//! Wiring IBIS into a conf directory, and taking it out again.

mod call_queue;
mod dist;
mod env_file;
mod marker;
mod placement;
mod plugin_list;
mod role;
mod shell;
mod site_file;
mod survey;
mod transaction;

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use similar::TextDiff;

use self::plugin_list::PLUGINS;
pub use self::{
    dist::{closed_to_others, shim_jar},
    role::Role,
    survey::{Need, Setting, Survey},
};
use crate::{
    Error, Settings, Source,
    error::{printable, shown},
    files::{Content, Edit, Files},
    xml::Text,
};

/// Edits to a conf directory, worked out and not yet made.
///
/// While a plan lives, others for the same directory wait for it.
#[derive(Debug)]
#[must_use = "nothing is written until `apply`"]
pub struct Plan {
    edits: Vec<Edit>,
    looked_at: Vec<PathBuf>,
    changes: Vec<String>,
    restarts: Vec<&'static str>,
    warnings: Vec<String>,
    _lock: File,
}

/// A plan in the making.
#[derive(Clone)]
struct Draft<'a> {
    source: &'a Source,
    dir: &'a Path,
    files: Files,
    changes: Vec<String>,
    restarts: Vec<&'static str>,
    warnings: Vec<String>,
}

impl Plan {
    /// Plans to have Hadoop load IBIS from `dist`, the directory that holds `bin/` and `lib/`.
    ///
    /// Fails if a setting is bad or the jar is missing, since Hadoop would be restarted for
    /// nothing, or would not start at all.
    pub fn enable(source: &Source, dist: &Path) -> Result<Self, Error> {
        Self::draft(source, |draft| {
            let settings = Settings::load(source)?;
            draft.warnings.clone_from(&settings.warnings);
            let jar = dist::checked_jar(dist, draft)?;
            // The class path comes first: a daemon stops at a plug-in that it cannot load.
            env_file::enable(draft, &jar)?;
            PLUGINS.iter().try_for_each(|plugin| plugin.enable(draft))?;
            placement::enable(draft)?;
            call_queue::enable(draft, settings.metadata.enabled)
        })
    }

    /// Plans to undo [`Plan::enable`]. It needs neither the dist nor good `ibis.*` settings.
    pub fn disable(source: &Source) -> Result<Self, Error> {
        Self::draft(source, |draft| {
            placement::disable(draft)?;
            call_queue::disable(draft)?;
            PLUGINS
                .iter()
                .rev()
                .try_for_each(|plugin| plugin.disable(draft))?;
            env_file::disable(draft)
        })
    }

    fn draft(
        source: &Source,
        fill: impl FnOnce(&mut Draft<'_>) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let dir = source.conf_dir().ok_or_else(|| {
            let problem = "no conf directory was found; pass --conf DIR, or set this variable";
            Error::refused(Path::new("HADOOP_CONF_DIR"), problem)
        })?;
        let lock = transaction::lock(dir)?;
        let mut draft = Draft {
            source,
            dir,
            files: Files::default(),
            changes: Vec::new(),
            restarts: Vec::new(),
            warnings: Vec::new(),
        };
        fill(&mut draft)?;
        let edits = draft.files.edits();
        for edit in edits
            .iter()
            .filter(|edit| transaction::has_hard_links(&edit.path))
        {
            draft.warn(
                &edit.path,
                "other hard links to this file keep the old content",
            );
        }
        draft.restarts.sort_unstable();
        draft.restarts.dedup();
        let Draft {
            files,
            changes,
            restarts,
            warnings,
            ..
        } = draft;
        Ok(Self {
            edits,
            looked_at: files.paths(),
            changes,
            restarts,
            warnings,
            _lock: lock,
        })
    }

    /// What changes, one printable line each. Empty if all is as it should be.
    pub fn changes(&self) -> &[String] {
        &self.changes
    }

    /// The Hadoop daemons that see the changes only after a restart.
    pub fn restarts(&self) -> &[&'static str] {
        &self.restarts
    }

    /// What the admin should know, one printable line each.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The edits as a unified diff, in UTF-8 whatever the files' encodings.
    pub fn diff(&self) -> String {
        let mut diff = String::new();
        for Edit {
            path,
            before,
            after,
        } in &self.edits
        {
            let name = |side: &Content| side.as_ref().map_or("/dev/null".into(), |_| shown(path));
            let (old, new) = (readable(path, before), readable(path, after));
            let lines = TextDiff::from_lines(&old, &new);
            diff += &lines
                .unified_diff()
                .header(&name(before), &name(after))
                .to_string();
        }
        diff
    }

    /// Makes every edit, or none. If the process is killed part-way, the directory is still
    /// one that Hadoop can start from, and planning and applying again finishes the job.
    pub fn apply(&self) -> Result<(), Error> {
        self.looked_at
            .iter()
            .for_each(|path| transaction::remove_leftovers(path));
        transaction::commit(&self.edits)
    }
}

impl Draft<'_> {
    fn changed(&mut self, path: &Path, what: &str, daemons: &[&'static str]) {
        self.changes
            .push(format!("{}: {}", shown(path), printable(what)));
        self.restarts.extend(daemons);
    }

    fn warn(&mut self, path: &Path, what: &str) {
        self.warnings
            .push(format!("{}: {}", shown(path), printable(what)));
    }
}

fn readable(path: &Path, content: &Content) -> String {
    let bytes = content.as_deref().unwrap_or_default();
    let text = match std::str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => text.to_owned(),
        _ => Text::decode(path, bytes).map_or_else(
            |_| String::from_utf8_lossy(bytes).into(),
            |text| text.content,
        ),
    };
    text.replace(
        |c: char| c.is_control() && !"\t\r\n".contains(c),
        "\u{fffd}",
    )
}
