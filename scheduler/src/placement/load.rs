//! What a disk's figures mean for one more stream.

/// A disk this full comes after all that are not, as its filesystem slows down and may run out.
const NEARLY_FULL: f64 = 0.95;
/// More than any disk that answers has.
const HUNG_RIVALS: f64 = 1e6;
const MAX_RIVALS: f64 = 1e4;

/// One disk, as its agent reports it.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Load {
    /// The part of the time for which it has work. `None` if there is no telling.
    pub busy: Option<f64>,
    /// The open streams that the agent knows.
    pub streams: f64,
    /// The mean number of requests at the device.
    pub queue: f64,
    /// The part of its traffic that is for no such stream.
    pub outside: f64,
    /// Whether it has stopped finishing requests.
    pub hung: bool,
}

/// Figures come over the network, so they may be anything.
fn within(value: f64, most: f64) -> f64 {
    if value > 0.0 { value.min(most) } else { 0.0 }
}

impl Load {
    /// How many others a new stream would share it with.
    ///
    /// Busy time alone stops at 1, where the choice matters most. The queue alone misleads too,
    /// since one writer's write-back fills it, and the agent keeps it short. So streams are counted
    /// where they are known, and requests where they are not.
    pub fn rivals(&self) -> f64 {
        if self.hung {
            return HUNG_RIVALS;
        }
        let streams = within(self.streams, MAX_RIVALS);
        let others = within(self.queue, MAX_RIVALS) * within(self.outside, 1.0);
        match self.busy {
            // Streams that leave it idle, as logs do, are no rivals.
            Some(busy) => within(busy, 1.0) * (streams + others).max(1.0),
            None => streams,
        }
    }
}

/// The [`space_factor`] of a volume that is nearly full.
pub(super) const NO_ROOM: f64 = MAX_RIVALS;

/// What fullness multiplies the cost of a write by. Load comes first, and can do far more.
pub(super) fn space_factor(fullness: f64) -> f64 {
    match within(fullness, 1.0) {
        fullness if fullness >= NEARLY_FULL => NO_ROOM,
        fullness => 1.0 + fullness,
    }
}
