//! Ordering policies: which waiting requests go next, by their files, offsets and sizes alone.
//!
//! Each policy is a [`Rule`] in a file of its own. A [`Sequencer`] holds the requests, asks its rule
//! for a turn, and sees that none starves whatever the rule prefers.

mod aioli;
mod hbrr;
mod mlf;
mod sequencer;
mod sjf;
mod sw;
#[cfg(test)]
mod tests;
mod to;
mod to_agg;
mod twins;
mod view;

use std::{fmt::Debug, time::Duration};

pub(crate) use self::{
    sequencer::{Next, Sequencer},
    view::{Conditions, Handle, Head, MAX_MERGED_BYTES, Waiting},
};
use view::View;

/// A policy that orders requests by where they are, and knows nothing of weights.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum OrderPolicy {
    /// Time order.
    To,
    /// Time order, with adjacent requests merged.
    ToAgg,
    /// Shortest job first: the file with the fewest bytes waiting.
    Sjf,
    /// Multilevel feedback: files in rotation, where a large request needs several visits.
    Mlf,
    /// aIOLi: one place on the disk at a time, followed for a quantum.
    Aioli,
    /// Handle-based round robin: a few turns for each file.
    Hbrr,
    /// Server window: what arrived in one time window goes file by file.
    Sw,
    /// Time windows, each reserved for one file.
    Twins,
}

impl OrderPolicy {
    /// Every one.
    pub const ALL: [Self; 8] = [
        Self::To,
        Self::ToAgg,
        Self::Sjf,
        Self::Mlf,
        Self::Aioli,
        Self::Hbrr,
        Self::Sw,
        Self::Twins,
    ];

    /// The name that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::To => "to",
            Self::ToAgg => "to-agg",
            Self::Sjf => "sjf",
            Self::Mlf => "mlf",
            Self::Aioli => "aioli",
            Self::Hbrr => "hbrr",
            Self::Sw => "sw",
            Self::Twins => "twins",
        }
    }

    /// The one with this name, if any.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.name() == name)
    }

    fn rule(self) -> Box<dyn Rule> {
        match self {
            Self::To => Box::new(to::TimeOrder),
            Self::ToAgg => Box::new(to_agg::MergedTimeOrder),
            Self::Sjf => Box::new(sjf::ShortestFirst),
            Self::Mlf => Box::<mlf::Feedback>::default(),
            Self::Aioli => Box::<aioli::Aioli>::default(),
            Self::Hbrr => Box::<hbrr::RoundRobin>::default(),
            Self::Sw => Box::new(sw::ServerWindow),
            Self::Twins => Box::<twins::TimeWindows>::default(),
        }
    }
}

/// One policy's rule. It keeps no requests, so it can be replaced at any moment.
trait Rule: Debug + Send {
    /// Chooses the next turn, which is then sent in full before the rule is asked again.
    fn pick(&mut self, view: &View<'_>) -> Pick;
}

enum Pick {
    /// One or more of the view's requests, to be sent back to back.
    Serve(Vec<Waiting>),
    /// Until this time, or else until the device has finished something. Only if the view allows it.
    Wait(Option<Duration>),
}
