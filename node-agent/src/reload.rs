//! Follows edits to the site files, and disks that are mounted later.

use std::{io, sync::Weak, thread, time::Duration};

use ibis_settings::{Settings, Source};

use crate::node::Node;

const EVERY: Duration = Duration::from_secs(2);

/// Has a thread of its own, since looking at a sick disk can block. Ends with the node.
pub fn watch(source: Source, node: Weak<Node>) -> io::Result<()> {
    let watch = move || {
        let mut last_problem = None;
        loop {
            thread::sleep(EVERY);
            let Some(node) = node.upgrade() else { return };
            let problem = reload(&source, &node).err().map(|error| error.to_string());
            if let Some(problem) = problem.as_ref().filter(|_| problem != last_problem) {
                tracing::warn!("keeping the running settings: {problem}");
            }
            last_problem = problem;
        }
    };
    thread::Builder::new()
        .name("reload".to_owned())
        .spawn(watch)
        .map(drop)
}

fn reload(source: &Source, node: &Node) -> Result<(), crate::Error> {
    let (old, new) = (node.settings(), Settings::load(source)?);
    if new != *old {
        tracing::info!(
            "settings changed: ibis.mode {}, policy {}, share order {}",
            new.mode,
            new.scheduler.policy,
            new.scheduler.share_order.name()
        );
        for warning in new
            .warnings
            .iter()
            .filter(|warning| !old.warnings.contains(warning))
        {
            tracing::warn!("{warning}");
        }
        if (&new.agent.socket, &new.agent.http_address)
            != (&old.agent.socket, &old.agent.http_address)
        {
            tracing::warn!(
                "ibis.agent.socket and ibis.agent.http-address change at the next restart"
            );
        }
    }
    Ok(node.configure(new)?)
}
