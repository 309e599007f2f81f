//! Where the disk's head has been, by the order in which requests end.
//!
//! That need not be the order in which they were sent. Callers that get their turns together reach
//! the device as their threads wake, and the device may reorder them again.

use crate::{KIB, ordering::Head};

/// A jump this short may stay on its track, and so says nothing of what a seek costs.
const NEARBY_BYTES: u64 = 512 * KIB;

/// How a request lies from the one that ended before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Distance {
    Adjoining,
    Nearby,
    FarOrUnknown,
}

#[derive(Debug, Default)]
pub(super) struct Trail {
    last_end: Option<Head>,
}

impl Trail {
    /// The device has finished `bytes` from `start`.
    pub fn advance(&mut self, start: Option<Head>, bytes: u64) -> Distance {
        let end = start.map(|start| start.after(bytes));
        let jump = std::mem::replace(&mut self.last_end, end).zip(start);
        let jump = jump.filter(|(from, to)| from.handle == to.handle);
        match jump.map(|(from, to)| from.offset.abs_diff(to.offset)) {
            Some(0) => Distance::Adjoining,
            Some(..=NEARBY_BYTES) => Distance::Nearby,
            _ => Distance::FarOrUnknown,
        }
    }
}
