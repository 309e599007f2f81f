//! Where the disk's head has been, by the order in which requests end.
//!
//! That need not be the order in which they were sent. Callers that get their turns together reach
//! the device as their threads wake, and the device may reorder them again.

use crate::{
    KIB,
    ordering::{Head, MAX_MERGED_BYTES},
};

/// A jump this short may stay on its track, and so says nothing of what a seek costs.
const NEARBY_BYTES: u64 = 512 * KIB;

/// How a request lies from the one that ended before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Distance {
    Adjoining,
    /// Or perhaps of the same merged turn, whose first to be served had the seek.
    Nearby,
    FarOrUnknown,
}

/// Where a request starts, and how it was sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub head: Head,
    pub is_merged: bool,
}

#[derive(Debug, Default)]
pub(super) struct Trail {
    /// With the head at its end.
    last: Option<Place>,
}

impl Trail {
    /// The device has finished `bytes` at `place`.
    pub fn advance(&mut self, place: Option<Place>, bytes: u64) -> Distance {
        let end = place.map(|it| Place {
            head: it.head.after(bytes),
            ..it
        });
        let jump = std::mem::replace(&mut self.last, end).zip(place);
        let Some((from, to)) = jump.filter(|(from, to)| from.head.handle == to.head.handle) else {
            return Distance::FarOrUnknown;
        };
        match from.head.offset.abs_diff(to.head.offset) {
            0 => Distance::Adjoining,
            1..=NEARBY_BYTES => Distance::Nearby,
            far if far <= MAX_MERGED_BYTES && (from.is_merged || to.is_merged) => Distance::Nearby,
            _ => Distance::FarOrUnknown,
        }
    }
}
