//! Tells the broker of the disks' loads. Apart from the reports, whose answers may be held back.

use std::time::Duration;

use ibis_protocol::{
    disks::{DISKS_PATH, DiskAnswer, DiskReport},
    heat::HEAT_PATH,
};
use tokio::{sync::watch, time::sleep};

use super::{Link, TIMEOUT};
use crate::{heat, node::Node};

const SOONEST: Duration = Duration::from_secs(1);
const LATEST: Duration = Duration::from_secs(10);

/// The broker that answered the last report, and the run that it knows this agent by.
#[derive(Clone)]
pub struct Contact {
    pub(super) link: Link,
    pub address: String,
    pub run: u64,
}

pub async fn keep_publishing(node: &Node, contacts: watch::Receiver<Option<Contact>>) {
    loop {
        let (contact, disks) = (contacts.borrow().clone(), node.loads.borrow().clone());
        let mut pause = SOONEST;
        if let Some(Contact { link, address, run }) = contact.filter(|_| !disks.is_empty()) {
            let placement = node.settings().placement.enabled;
            let report = DiskReport {
                run,
                placement,
                disks,
            };
            match link.post((&address, DISKS_PATH), &report, TIMEOUT).await {
                // A broker of a release that has no such route.
                Ok(answer) if answer.status.as_u16() == 404 => pause = LATEST,
                Ok(answer) => {
                    let asked = serde_json::from_slice::<DiskAnswer>(&answer.body);
                    let inquiry = asked.as_ref().ok().and_then(|it| it.heat);
                    pause = asked.map_or(pause, |it| Duration::from_millis(it.next_in_ms));
                    if let Some(inquiry) = inquiry {
                        // The broker asks again if this fails.
                        let heat = heat::report(node, run, inquiry).await;
                        let _ = link.post((&address, HEAT_PATH), &heat, TIMEOUT).await;
                    }
                }
                // The reports say so in the log.
                Err(_) => {}
            }
        }
        sleep(pause.clamp(SOONEST, LATEST)).await;
    }
}
