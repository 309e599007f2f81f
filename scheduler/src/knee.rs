//! The search for the knee: the smallest depth that gets all that the disk can give.
//!
//! The paper finds it once, by profiling, and takes the latency there as the reference. This finds
//! it while the disk works. Now and then it tries a neighbouring depth for one period, between two
//! periods at the usual one, and moves if more depth pays or less costs nothing.

/// One window at the device and one behind it. With less the device waits for the agent.
pub(crate) const MIN_LEARNED_DEPTH: u32 = 2;
/// Windows are large, so this many fill even an NVMe drive.
pub(crate) const MAX_DEPTH: u32 = 16;
const WORTH_DEEPENING: f64 = 1.04;
const WORTH_SHALLOWING: f64 = 0.98;
/// If the periods on either side of a trial differ by more, the load changed and it shows nothing.
const STEADY: f64 = 0.1;
/// Periods between a trial that failed and the next.
const REST_PERIODS: u32 = 4;

/// What the depth controller does in the next period.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Advice {
    Steer,
    /// Run at this depth, as part of a trial.
    Try(u32),
    /// This is the best depth known: the latency there is the reference from now on.
    Adopt(u32),
}

#[derive(Debug, Clone, Copy)]
enum Phase {
    Resting {
        periods: u32,
    },
    Trying {
        usual: u32,
        before: f64,
    },
    Confirming {
        tried: u32,
        before: f64,
        during: f64,
    },
}

#[derive(Debug)]
pub(crate) struct KneeSearch {
    phase: Phase,
    deeper: bool,
}

impl KneeSearch {
    pub fn new() -> Self {
        Self {
            phase: Phase::Resting { periods: 1 },
            deeper: true,
        }
    }

    /// The depth to which a trial that is under way will return.
    pub fn interrupted_depth(&self) -> Option<u32> {
        if let Phase::Trying { usual, .. } = self.phase {
            Some(usual)
        } else {
            None
        }
    }

    /// Takes a period's depth and throughput. That is `None` if the depth was not the bottleneck.
    pub fn on_period(&mut self, depth: u32, throughput: Option<f64>) -> Advice {
        let rest = Phase::Resting {
            periods: REST_PERIODS,
        };
        let (phase, advice) = match (self.phase, throughput) {
            (Phase::Resting { periods: 0 }, Some(before)) => (
                Phase::Trying {
                    usual: depth,
                    before,
                },
                Advice::Try(self.neighbour(depth)),
            ),
            (Phase::Resting { periods }, _) => (
                Phase::Resting {
                    periods: periods.saturating_sub(1),
                },
                Advice::Steer,
            ),
            (Phase::Trying { usual, before }, Some(during)) => (
                Phase::Confirming {
                    tried: depth,
                    before,
                    during,
                },
                Advice::Try(usual),
            ),
            (Phase::Trying { usual, .. }, None) => {
                self.deeper = false;
                (rest, Advice::Try(usual))
            }
            (
                Phase::Confirming {
                    tried,
                    before,
                    during,
                },
                Some(after),
            ) => {
                // Noise should lead to less depth, not more, since depth costs isolation.
                let needed = match self.deeper {
                    true => WORTH_DEEPENING * before.max(after),
                    false => WORTH_SHALLOWING * (before + after) / 2.0,
                };
                let steady = (before - after).abs() <= STEADY * after;
                if steady && during >= needed {
                    (Phase::Resting { periods: 0 }, Advice::Adopt(tried))
                } else {
                    self.deeper = !self.deeper;
                    (rest, Advice::Adopt(depth))
                }
            }
            (Phase::Confirming { .. }, None) => (rest, Advice::Steer),
        };
        self.phase = phase;
        advice
    }

    fn neighbour(&mut self, depth: u32) -> u32 {
        self.deeper = depth <= MIN_LEARNED_DEPTH || (self.deeper && depth < MAX_DEPTH);
        let neighbour = if self.deeper {
            (depth * 3).div_ceil(2)
        } else {
            depth * 2 / 3
        };
        neighbour.clamp(MIN_LEARNED_DEPTH, MAX_DEPTH)
    }
}
