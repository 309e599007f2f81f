//! Carries a plan out, and then asks the NameNode what came of it.

use std::{
    collections::{BTreeMap, BTreeSet},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use ibis_scheduler::migration::{Dispatch, Ending, Goals, Move, Plan};
use serde::Serialize;

use super::{
    mover::{Fields, Mover},
    stop::Stop,
    survey::{Located, Survey},
};
use crate::show::{count, rate, size};

const PROGRESS_EVERY: Duration = Duration::from_secs(5);
/// As long as Hadoop's balancer goes on what it was told.
const FRESH_FOR: Duration = Duration::from_secs(20 * 60);
/// The old replica goes after a round of the NameNode's and a heartbeat, 3 s each by default.
const CONFIRM_AFTER_SECONDS: [u64; 3] = [2, 5, 10];
/// Each time. To ask about a node is work for the NameNode, and changes only the report.
const CONFIRMED_NODES: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    /// Not begun.
    Planned,
    /// Its end was not heard of. The DataNodes finish it or drop it by themselves.
    Begun,
    /// The new replica is made, and the NameNode has not been seen to drop the old one.
    Copied,
    Moved,
    Skipped,
    Failed,
}

pub struct Outcome {
    /// For each move, with the cause if it was skipped or has failed.
    pub states: Vec<(State, Option<String>)>,
    pub seconds: f64,
    /// What cut the run short.
    pub error: Option<String>,
}

struct Run<'a> {
    mover: &'a mut Mover,
    survey: &'a Survey,
    plan: &'a Plan,
    goals: &'a Goals,
    stop: &'a Stop,
    progress: &'a dyn Fn(&str),
    dispatch: Dispatch,
    states: Vec<(State, Option<String>)>,
    started: Instant,
}

pub fn carry_out(
    mover: &mut Mover,
    survey: &Survey,
    plan: &Plan,
    goals: &Goals,
    stop: &Stop,
    progress: &dyn Fn(&str),
) -> Outcome {
    let mut run = Run {
        mover,
        survey,
        plan,
        goals,
        stop,
        progress,
        dispatch: Dispatch::new(&survey.layout, plan).at_most_per_node(survey.moves_per_node),
        states: vec![(State::Planned, None); plan.moves.len()],
        started: Instant::now(),
    };
    let copied = run.copy();
    let seconds = run.started.elapsed().as_secs_f64();
    let error = copied.and_then(|()| run.confirm()).err();
    Outcome {
        states: run.states,
        seconds,
        error: (error.filter(|_| stop.signal().is_none())).map(|it| format!("{it:#}")),
    }
}

impl Run<'_> {
    fn copy(&mut self) -> Result<()> {
        let (mut told, mut surveyed, mut is_stopping) = (self.started, self.started, false);
        loop {
            if !is_stopping && self.stop.signal().is_some() {
                is_stopping = true;
                let running = count(self.dispatch.running(), "move");
                (self.progress)(&format!(
                    "Stopping after the {running} under way. It is safe to interrupt again"
                ));
            }
            let is_stale = surveyed.elapsed() >= FRESH_FOR;
            if !is_stopping && !is_stale {
                self.start_moves()?;
            }
            if self.dispatch.running() == 0 {
                if is_stopping || !is_stale {
                    break;
                }
                self.skip_closed_targets()?;
                self.skip_changed_blocks()?;
                surveyed = Instant::now();
            } else if let Some(fields) = self.mover.receive()? {
                self.on_ended(&fields)?;
            }
            if told.elapsed() >= PROGRESS_EVERY {
                self.tell();
                told = Instant::now();
            }
        }
        self.tell();
        let left = (self.states.iter_mut()).filter(|it| it.0 == State::Planned && !is_stopping);
        left.for_each(|it| *it = (State::Failed, Some("one of its nodes keeps failing".into())));
        Ok(())
    }

    fn start_moves(&mut self) -> Result<()> {
        let (survey, layout) = (self.survey, &self.survey.layout);
        let uuid = |node: usize| survey.nodes[node].uuid.as_str();
        while let Some(index) = self.dispatch.poll() {
            if self.states[index].0 != State::Planned {
                self.dispatch.on_end(index, Ending::Skipped);
                continue;
            }
            let it = &self.plan.moves[index];
            let block = &layout.blocks[it.block];
            let holders = Vec::from_iter(survey.holders(block).into_iter().map(uuid));
            self.mover.send(&[
                "move",
                &index.to_string(),
                &block.id.to_string(),
                &survey.stamps[it.block],
                &block.bytes.to_string(),
                &survey.volumes[it.from].storage_type,
                uuid(layout.volumes[it.from].node),
                uuid(layout.volumes[it.via].node),
                uuid(it.to),
                &holders.join(","),
            ])?;
            self.states[index].0 = State::Begun;
        }
        Ok(())
    }

    fn on_ended(&mut self, fields: &Fields) -> Result<()> {
        let begun = |&index: &usize| {
            self.states
                .get(index)
                .is_some_and(|it| it.0 == State::Begun)
        };
        let index = fields.get(1).and_then(|it| it.parse().ok()).filter(begun);
        let (Some(index), [_, _, ending, cause]) = (index, &fields[..]) else {
            bail!("the mover has said {fields:?}");
        };
        let (ending, state) = match ending.as_str() {
            "copied" => (Ending::Copied, State::Copied),
            "skipped" => (Ending::Skipped, State::Skipped),
            "source-failed" => (Ending::SourceFailed, State::Failed),
            _ => (Ending::TargetFailed, State::Failed),
        };
        self.dispatch.on_end(index, ending);
        self.states[index] = (state, (state != State::Copied).then(|| cause.clone()));
        Ok(())
    }

    fn skip_closed_targets(&mut self) -> Result<()> {
        let (then, now) = (self.survey, Survey::of_nodes(&self.mover.ask(&["nodes"])?)?);
        let open = now.with_room(self.goals);
        for (it, state) in self.plan.moves.iter().zip(&mut self.states) {
            let target = (
                &*then.nodes[it.to].uuid,
                &*then.volumes[it.from].storage_type,
            );
            if state.0 == State::Planned && !open.contains(&target) {
                let cause = "its new node has filled up or left service since the plan was made";
                *state = (State::Skipped, Some(cause.into()));
            }
        }
        Ok(())
    }

    fn skip_changed_blocks(&mut self) -> Result<()> {
        let (survey, layout) = (self.survey, &self.survey.layout);
        for (index, found) in self.look_up(State::Planned, usize::MAX, |it| {
            layout.volumes[it.from].node
        })? {
            let block = self.plan.moves[index].block;
            let is_same = found.is_some_and(|now| {
                now.stamp == survey.stamps[block]
                    && survey.holders(&now.block) == survey.holders(&layout.blocks[block])
            });
            if !is_same {
                let cause = "the block has changed since the plan was made";
                self.states[index] = (State::Skipped, Some(cause.into()));
            }
        }
        Ok(())
    }

    fn confirm(&mut self) -> Result<()> {
        for seconds in CONFIRM_AFTER_SECONDS {
            if !self.states.iter().any(|it| it.0 == State::Copied) {
                break;
            }
            for _ in 0..seconds * 10 {
                self.stop.check()?;
                thread::sleep(Duration::from_millis(100));
            }
            for (index, found) in self.look_up(State::Copied, CONFIRMED_NODES, |it| it.to)? {
                let from = self.plan.moves[index].from;
                if found.is_some_and(|now| now.block.replicas.iter().all(|it| it.volume != from)) {
                    self.states[index].0 = State::Moved;
                }
            }
        }
        Ok(())
    }

    /// The block of each move in `state`, if the NameNode has it on that move's `node`.
    fn look_up(
        &mut self,
        state: State,
        most_nodes: usize,
        node: impl Fn(&Move) -> usize,
    ) -> Result<Vec<(usize, Option<Located>)>> {
        let mut by_node = BTreeMap::<_, BTreeSet<_>>::new();
        for (index, it) in self.plan.moves.iter().enumerate() {
            if self.states[index].0 == state {
                let id = self.survey.layout.blocks[it.block].id;
                by_node.entry(node(it)).or_default().insert((id, index));
            }
        }
        let mut all = Vec::new();
        for (node, moves) in by_node.into_iter().take(most_nodes) {
            let ids = Vec::from_iter(moves.iter().map(|it| it.0));
            let found = self.survey.search(self.mover, node, &ids, &[])?;
            let mut found = BTreeMap::from_iter(found.into_iter().map(|it| (it.block.id, it)));
            all.extend(moves.iter().map(|(id, index)| (*index, found.remove(id))));
        }
        Ok(all)
    }

    fn tell(&self) {
        let in_state = |state| {
            let moves = self.plan.moves.iter().zip(&self.states);
            moves.filter(move |(_, it)| it.0 == state).map(|it| it.0)
        };
        let bytes = in_state(State::Copied).map(|it| self.survey.layout.blocks[it.block].bytes);
        let bytes: u64 = bytes.sum();
        (self.progress)(&format!(
            "Copied {} of {} replicas, {} of {}, at {}; {} failed",
            in_state(State::Copied).count(),
            self.plan.moves.len(),
            size(bytes),
            size(self.plan.bytes),
            rate((bytes as f64 / self.started.elapsed().as_secs_f64().max(1e-3)) as u64),
            in_state(State::Failed).count(),
        ));
    }
}
