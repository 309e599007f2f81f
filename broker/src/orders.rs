//! What admins have ordered with `ibis set` and `ibis mode`: all that outlives a broker.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs, io,
    path::Path,
};

use ibis_protocol::{
    JobPolicy, Mode, Tenant,
    broker::{ModeOrder, Policy},
};
use ibis_settings::state_file;
use serde::{Deserialize, Serialize};

use crate::{roster::names_of, text::printable};

const VERSION: u32 = 1;
/// Two names for each of the most agents: its own, and what an admin calls it.
pub(crate) const MAX_NODE_MODES: usize = 100_000;

/// An order that would take the names with a mode of their own past [`MAX_NODE_MODES`].
#[derive(Debug, PartialEq)]
pub(crate) struct TooManyNodes;

#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Orders {
    /// For all nodes.
    pub mode: Option<ModeOrder>,
    /// For some, by name in lower case. Each is newer than the order for all.
    pub node_modes: BTreeMap<String, ModeOrder>,
    pub overrides: BTreeMap<Tenant, Policy>,
    /// The broker's own `ibis.mode` when a mode was last ordered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site_mode: Option<Mode>,
}

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl Orders {
    pub fn overrides_of(&self, tenant: &Tenant) -> JobPolicy {
        self.overrides
            .get(tenant)
            .copied()
            .unwrap_or_default()
            .into()
    }

    pub fn mode_of(&self, node: &str) -> Option<ModeOrder> {
        if self.node_modes.is_empty() {
            return self.mode;
        }
        let node = node.to_ascii_lowercase();
        let own = names_of(&node).filter_map(|name| self.node_modes.get(name).copied());
        own.chain(self.mode).max_by_key(|order| order.issued_at_ms)
    }

    /// A name that has an order can always get another, even if a stored file is past the limit.
    pub fn check_room(&self, names: &BTreeSet<String>) -> Result<(), TooManyNodes> {
        let is_new = |name: &&String| !self.node_modes.contains_key(*name);
        let new = names.iter().filter(is_new).count();
        match new > MAX_NODE_MODES.saturating_sub(self.node_modes.len()) {
            true => Err(TooManyNodes),
            false => Ok(()),
        }
    }

    /// An edit to `ibis.mode` is newer than the orders, so a node that has lost them must not hear
    /// them again. They keep their times: a node that has them goes by its own site files.
    pub fn follow_site_mode(&mut self, site_mode: Mode) {
        if self.site_mode.take_if(|it| *it != site_mode).is_some() {
            for order in self.node_modes.values_mut().chain(&mut self.mode) {
                order.mode = None;
            }
        }
    }

    pub fn newest_ms(&self) -> u64 {
        let orders = self.node_modes.values().chain(&self.mode);
        orders.map(|order| order.issued_at_ms).max().unwrap_or(0)
    }

    fn parse(text: &str) -> Result<Self, String> {
        let stored: Stored<serde_json::Value> =
            serde_json::from_str(text).map_err(|it| it.to_string())?;
        match stored.version {
            VERSION => serde_json::from_value(stored.content).map_err(|it| it.to_string()),
            other => Err(format!(
                "it has version {other}, and this release reads {VERSION}"
            )),
        }
    }

    /// A file that cannot be used is moved aside, so that the broker runs and nothing is lost.
    /// The error is a warning that says so.
    pub fn load(path: &Path) -> Result<Self, String> {
        let text = state_file::read(path).map_err(|error| error.to_string());
        let orders = text.and_then(|text| text.map_or(Ok(Self::default()), |it| Self::parse(&it)));
        orders.map_err(|problem| {
            let aside = (1..).map(|count| format!("{}.unread-{count}", path.display()));
            let aside = aside
                .take(1000)
                .find(|it| fs::symlink_metadata(it).is_err());
            let moved = aside.filter(|aside| path.is_file() && fs::rename(path, aside).is_ok());
            let kept = moved.map(|aside| format!("; it is now {aside}"));
            printable(&format!("{} (ibis.broker.state-file)", path.display()))
                + ": earlier overrides and modes are not in force: "
                + &printable(&problem)
                + &printable(&kept.unwrap_or_default())
        })
    }

    pub fn save(&self, path: &Path) -> io::Result<()> {
        let stored = Stored {
            version: VERSION,
            content: self,
        };
        let text = serde_json::to_string_pretty(&stored)? + "\n";
        // The next broker would set such a file aside, and the earlier orders with it.
        if text.len() as u64 > state_file::MAX_BYTES {
            return Err(io::Error::other(format!(
                "past the limit of {} MiB; `ibis mode` for all nodes drops the orders for single ones",
                state_file::MAX_BYTES >> 20
            )));
        }
        state_file::write(path, &text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = include_str!("orders/version-1.json");

    #[test]
    fn orders_too_large_to_read_back_leave_the_file_as_it_was() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("state.json");
        fs::write(&path, VERSION_1).unwrap();
        let mut orders = Orders::load(&path).unwrap();
        let order = ModeOrder {
            mode: None,
            issued_at_ms: 1,
        };
        // Each of these takes six bytes of JSON.
        let name = "\0".repeat(state_file::MAX_BYTES as usize / 6 + 1);
        orders.node_modes.insert(name, order);
        let refusal = orders.save(&path).unwrap_err().to_string();
        assert!(refusal.contains("limit of 64 MiB"), "{refusal}");
        assert_eq!(fs::read_to_string(path).unwrap(), VERSION_1);
    }

    #[test]
    fn version_1_is_read_and_written_as_it_was() {
        let orders = Orders::parse(VERSION_1).unwrap();
        let mode = |node| orders.mode_of(node).unwrap().mode;
        assert_eq!(
            (mode("N7.example.com"), mode("n8")),
            (Some(Mode::Enforce), Some(Mode::Observe))
        );
        let set = orders.overrides_of(&"application_1700000000000_0007".to_owned().into());
        assert_eq!(
            (set.weight, set.limit_bytes_per_s),
            ("8".parse().ok(), Some(0))
        );

        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("new/state.json");
        orders.save(&path).unwrap();
        assert_eq!(fs::read_to_string(path).unwrap(), VERSION_1);
    }

    #[test]
    fn so_is_one_with_a_reset_and_the_site_s_mode() {
        let text = include_str!("orders/version-1-reset.json");
        let orders = Orders::parse(text).unwrap();
        assert_eq!(orders.mode_of("n7").unwrap().mode, None);
        assert_eq!(orders.site_mode, Some(Mode::Observe));

        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("state.json");
        orders.save(&path).unwrap();
        assert_eq!(fs::read_to_string(path).unwrap(), text);
    }

    #[test]
    fn a_file_that_cannot_be_used_is_kept_aside() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("state.json");
        for (count, (text, problem)) in
            (1..).zip([("{", "EOF"), (r#"{"version": 2}"#, "version 2")])
        {
            fs::write(&path, text).unwrap();
            let warning = Orders::load(&path).unwrap_err();
            assert!(
                warning.contains(problem) && warning.contains("state.json"),
                "{warning}"
            );
            let aside = dir.path().join(format!("state.json.unread-{count}"));
            assert_eq!(fs::read_to_string(aside).unwrap(), text);
            assert_eq!(Orders::load(&path), Ok(Orders::default()));
        }
    }
}
