//! The node's dealings with the broker, as the link and the streams need them.

use std::time::Duration;

use ibis_protocol::{
    JobPolicy, Mode, Tenant,
    broker::{Agent, NodeAnswer, NodeReport},
    disks::NodeDisks,
};

use super::{Node, State};
use crate::mode::Modes;

/// A client that has heard nothing for 0.4 s starts to doubt the agent.
const HEAR_WITHIN: Duration = Duration::from_millis(250);

impl Node {
    pub fn report(&self) -> NodeReport {
        let mut state = self.lock();
        let (mode, mode_source) = state.modes.current();
        let agent = Agent {
            name: state.name().to_owned(),
            socket: state.policies.settings().agent.socket.display().to_string(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            mode,
            mode_source,
            order_ms: state.modes.order_ms(),
        };
        let disks = state.disks.values().filter(|_| mode == Mode::Enforce);
        let capacity_bytes_per_s = disks.map(|disk| disk.capacity_bytes_per_s()).sum();
        state.modes_changed = false;
        let connected = state.broker_connected;
        state
            .policies
            .report(agent, capacity_bytes_per_s, connected)
    }

    /// What the broker has of this node, for its DataNode. Nothing while the broker is away, so
    /// that all of placement goes back to Hadoop's together.
    pub fn own_disks(&self) -> Option<NodeDisks> {
        let state = self.lock();
        state.broker_connected.then(|| NodeDisks {
            name: state.name().to_owned(),
            address: String::new(),
            mode: state.modes.current().0,
            placement: state.policies.settings().placement.enabled,
            age_ms: 0,
            disks: self.loads.borrow().clone(),
        })
    }

    /// Finishes when a report is due although the last one still waits for its answer.
    pub async fn news(&self) {
        loop {
            self.prompt.notified().await;
            let state = self.lock();
            if state.modes_changed || state.policies.has_news() {
                return;
            }
        }
    }

    /// Finishes after the next round, or sooner if there is news.
    pub async fn next_report_due(&self) {
        self.prompt.notified().await;
    }

    pub fn on_answer(&self, sequence: u64, answer: NodeAnswer) {
        if let Some(order) = answer.order {
            self.change_modes(|modes| modes.on_order(order));
        }
        let mut state = self.lock();
        state.broker_connected = true;
        state.policies.on_answer(sequence, answer);
        state.retune();
        self.answers.send_replace(());
    }

    /// The last policies stay.
    pub fn on_silence(&self) {
        let mut state = self.lock();
        state.broker_connected = false;
        state.policies.on_silence();
    }

    /// If `tenant` is a job, waits a moment for the broker to say whose it is, if it has not yet.
    pub async fn hear_of(&self, tenant: &Tenant, user: Option<&str>) {
        let is_worth_asking = match user {
            Some(user) => self.lock().policies.doubt(tenant, user),
            None => self.lock().policies.is_disowned(tenant),
        };
        if !is_worth_asking {
            return;
        }
        let is_settled =
            |state: &State| !state.broker_connected || state.policies.has_heard_of(tenant);
        let mut answers = self.answers.subscribe();
        if is_settled(&self.lock()) {
            return;
        }
        if self.lock().policies.meet(tenant, JobPolicy::default()) {
            self.prompt.notify_one();
        }
        let heard = async { while answers.changed().await.is_ok() && !is_settled(&self.lock()) {} };
        // Without an answer the claim is judged by what is known.
        let _ = tokio::time::timeout(HEAR_WITHIN, heard).await;
    }

    /// Returns the modes as they are afterwards.
    pub fn change_modes(&self, change: impl FnOnce(&mut Modes)) -> Modes {
        let mut state = self.lock();
        let before = state.modes;
        change(&mut state.modes);
        if state.modes != before {
            let (mode, source) = state.modes.current();
            if (mode, source) != before.current() {
                tracing::info!("the mode is {mode} ({source})");
            }
            state.modes_changed = true;
            state.retune();
            self.prompt.notify_one();
        }
        state.modes
    }
}
