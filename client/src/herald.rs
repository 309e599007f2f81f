//! A daemon's standing word to the agent about its hooks.

use std::io;

use ibis_protocol::socket::{HookReport, Request};

use crate::{
    Client,
    host::Owned,
    link::{Link, MAX_REPLIES},
};

/// Keeps the agent, and any that replaces it, told which of this process's hooks are on.
///
/// The reports hold for as long as their connection is open, so they end with the process.
#[derive(Debug, Default)]
pub struct Herald {
    reports: Vec<HookReport>,
    link: Option<Link>,
    told: bool,
}

impl Herald {
    /// Has nothing to say yet.
    pub const fn new() -> Self {
        Self {
            reports: Vec::new(),
            link: None,
            told: false,
        }
    }

    /// Replaces any earlier report on the same role and group.
    pub fn set(&mut self, report: HookReport) {
        self.reports
            .retain(|old| (&old.role, &old.group) != (&report.role, &report.group));
        self.reports.push(report);
        self.told = false;
    }

    /// Call this about once a second. Does not wait.
    pub fn repeat(&mut self, client: &Client) {
        // The second try is for an agent that has been replaced since the last call.
        for _ in 0..2 {
            match self.tell(client) {
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => self.link = None,
                _ => return,
            }
        }
    }

    fn tell(&mut self, client: &Client) -> io::Result<()> {
        let link = match &self.link {
            Some(link) => link,
            None if self.reports.is_empty() => return Ok(()),
            None => {
                let (socket, _) = client.address.connect()?;
                self.told = false;
                self.link.insert(Link(Box::new(Owned(socket))))
            }
        };
        for _ in 0..MAX_REPLIES {
            if link.receive()?.is_none() {
                break;
            }
            client.health.on_answer();
        }
        // The answers show an idle process that the agent is back.
        if !self.told || client.health.is_down() {
            for report in &self.reports {
                link.send(&Request::Hooks(report.clone()), &[])?;
            }
            self.told = true;
        }
        Ok(())
    }
}
