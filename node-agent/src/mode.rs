//! Which mode the node is in: a local override's, else the broker's order's, else the site file's.
//!
//! The first two are kept in files beside the socket, so they hold through a restart of the agent
//! and need no broker.

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::Weak,
    thread,
    time::Duration,
};

use ibis_protocol::{Mode, ModeSource, broker::ModeOrder};
use ibis_settings::state_file;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::node::Node;

const VERSION: u32 = 1;
const EVERY: Duration = Duration::from_millis(250);
const ORDER: &str = ".mode-order";
const LOCAL: &str = ".mode-local";

/// The broker's last order.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Heard {
    #[serde(flatten)]
    order: ModeOrder,
    /// `ibis.mode` at the time. An edit to that is newer than the order, and ends it.
    site_mode: Mode,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Local {
    mode: Mode,
}

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Modes {
    site: Mode,
    heard: Option<Heard>,
    pub local: Option<Mode>,
}

impl Modes {
    pub fn load(socket: &Path, site: Mode) -> Self {
        let heard = read(&beside(socket, ORDER)).inspect_err(|it| tracing::warn!("{it}"));
        let mut modes = Self {
            site,
            heard: heard.unwrap_or_default(),
            local: read_local(socket).unwrap_or_default(),
        };
        modes.on_site(site);
        modes
    }

    pub fn on_site(&mut self, site: Mode) {
        self.site = site;
        if let Some(heard) = self.heard.as_mut().filter(|it| it.site_mode != site) {
            heard.order.mode = None;
        }
    }

    pub fn on_order(&mut self, order: ModeOrder) {
        if order.issued_at_ms > self.order_ms() {
            self.heard = Some(Heard {
                order,
                site_mode: self.site,
            });
        }
    }

    pub fn order_ms(&self) -> u64 {
        self.heard.map_or(0, |heard| heard.order.issued_at_ms)
    }

    pub fn current(&self) -> (Mode, ModeSource) {
        match (self.local, self.heard.and_then(|heard| heard.order.mode)) {
            (Some(mode), _) => (mode, ModeSource::Local),
            (None, Some(mode)) => (mode, ModeSource::Broker),
            (None, None) => (self.site, ModeSource::Site),
        }
    }
}

/// Holds the agent at `socket` in `mode`, whatever the broker says. `None` lets it go.
///
/// Only the agent's own user and root are obeyed.
pub fn override_mode(socket: &Path, mode: Option<Mode>) -> io::Result<()> {
    let path = beside(socket, LOCAL);
    match mode {
        Some(mode) => write(&path, Local { mode }),
        None => fs::remove_file(path).or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => Ok(()),
            _ => Err(error),
        }),
    }
}

/// Follows the override, and saves the order. A sick data disk cannot hold this thread up.
pub fn watch(socket: PathBuf, node: Weak<Node>) -> io::Result<()> {
    let watch = move || {
        let (mut saved, mut last_problem) = (None, None);
        while let Some(node) = node.upgrade() {
            let local = read_local(&socket);
            let heard = node
                .change_modes(|modes| modes.local = *local.as_ref().unwrap_or(&modes.local))
                .heard;
            drop(node);
            let mut problem = local.err();
            if let Some(heard) = heard.filter(|_| heard != saved) {
                let path = beside(&socket, ORDER);
                match write(&path, heard) {
                    Ok(()) => saved = Some(heard),
                    Err(error) => {
                        problem = Some(format!(
                            "cannot keep the mode in {}: {}",
                            path.display(),
                            error.kind()
                        ))
                    }
                }
            }
            if let Some(problem) = problem.as_ref().filter(|_| problem != last_problem) {
                tracing::warn!("{problem}");
            }
            last_problem = problem;
            thread::sleep(EVERY);
        }
    };
    thread::Builder::new()
        .name("mode".to_owned())
        .spawn(watch)
        .map(drop)
}

fn beside(socket: &Path, ending: &str) -> PathBuf {
    let mut path = socket.as_os_str().to_owned();
    path.push(ending);
    path.into()
}

fn read_local(socket: &Path) -> Result<Option<Mode>, String> {
    Ok(read::<Local>(&beside(socket, LOCAL))?.map(|local| local.mode))
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, String> {
    let parse = |text: String| match serde_json::from_str::<Stored<T>>(&text)? {
        Stored {
            version: VERSION,
            content,
        } => Ok(content),
        Stored { version, .. } => Err(io::Error::other(format!("it has version {version}"))),
    };
    let content = state_file::read(path).and_then(|text| text.map(parse).transpose());
    content.map_err(|error| {
        format!(
            "ignoring {}: {}",
            path.display(),
            error.to_string().escape_debug()
        )
    })
}

fn write(path: &Path, content: impl Serialize) -> io::Result<()> {
    let stored = Stored {
        version: VERSION,
        content,
    };
    state_file::write(path, &(serde_json::to_string(&stored)? + "\n"))
}

#[cfg(test)]
mod tests {
    use ibis_protocol::Mode::{Enforce, Observe, Off};

    use super::*;

    #[test]
    fn the_newest_word_holds_unless_there_is_a_local_override() {
        let dir = tempfile::tempdir().unwrap();
        let socket = dir.path().join("agent.sock");
        let version_1 = r#"{"version":1,"mode":"enforce","issued_at_ms":20,"site_mode":"observe"}"#;
        fs::write(beside(&socket, ORDER), version_1).unwrap();
        let order = |mode, issued_at_ms| ModeOrder {
            mode: Some(mode),
            issued_at_ms,
        };

        let mut modes = Modes::load(&socket, Observe);
        modes.on_order(order(Off, 10));
        assert_eq!(modes.current(), (Enforce, ModeSource::Broker));
        modes.on_site(Off);
        modes.on_order(order(Enforce, 20));
        assert_eq!(modes.current(), (Off, ModeSource::Site));
        modes.on_order(order(Observe, 30));
        assert_eq!(modes.current(), (Observe, ModeSource::Broker));
        assert_eq!(Modes::load(&socket, Off).current(), (Off, ModeSource::Site));

        override_mode(&socket, Some(Off)).unwrap();
        let written = fs::read_to_string(beside(&socket, LOCAL)).unwrap();
        assert_eq!(written, "{\"version\":1,\"mode\":\"off\"}\n");
        assert_eq!(
            Modes::load(&socket, Observe).current(),
            (Off, ModeSource::Local)
        );
    }
}
