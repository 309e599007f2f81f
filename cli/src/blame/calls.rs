//! The part of `ibis blame` about NameNodes' call queues.

use ibis_protocol::{
    blame::{BLAME_PATH, Question},
    metadata::{CALL_BLAME_PATH, CallBlame},
};
use reqwest::Method;

use super::scope::Scope;
use crate::{
    remote,
    show::{table, time},
};

const MAX_ROWS: usize = 10;

/// `None` unless the whole cluster is asked about, and somebody has waited.
pub fn ask(scope: &Scope, question: &Question) -> Option<CallBlame> {
    let Scope::Broker {
        settings,
        node: None,
        ..
    } = scope
    else {
        return None;
    };
    let path = question.to_path().replacen(BLAME_PATH, CALL_BLAME_PATH, 1);
    // A broker that is away has been reported, and an older one has no such route.
    let blame: CallBlame = remote::ask_broker(settings, Method::GET, &path, None).ok()?;
    Some(blame).filter(|it| !it.waits.is_empty())
}

pub fn render(blame: &CallBlame) -> String {
    let rows = blame.waits.iter().take(MAX_ROWS).map(|wait| {
        [
            wait.victim.to_string(),
            time(wait.seconds),
            wait.behind.to_string(),
            wait.namenode.clone(),
        ]
    });
    let table = table(["CALLER", "WAITED", "BEHIND", "NAMENODE"], rows);
    let more = match blame.truncated || blame.waits.len() > MAX_ROWS {
        true => "  Shorter or older waits are left out.\n",
        false => "",
    };
    format!("\nIn NameNodes' call queues, added up over each caller's threads\n{table}{more}")
}
