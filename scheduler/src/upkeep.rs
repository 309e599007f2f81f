//! What HDFS's own upkeep may take of a disk that jobs want too. An idle disk is all its own.

/// A kind of upkeep.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Upkeep {
    /// Restoring lost replicas.
    Recovery,
    /// Moving replicas that are in no danger.
    Balancer,
    /// Checking replicas.
    Scanner,
}

/// Who the admin would rather have wait.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Favour {
    /// Recovery waits.
    Jobs,
    /// Neither for long.
    Balanced,
    /// Jobs wait.
    Recovery,
}

/// Upkeep's claim on a contended disk. Both figures are relative, so that they mean the same
/// whatever the jobs' weights and the disk's speed.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Allowance {
    /// Its weight, as a fraction of the lightest job's there. Below 1, so every job outweighs it.
    pub weight: f64,
    /// The fraction of the disk's time that it gets however many jobs there are.
    pub floor: f64,
}

impl Upkeep {
    /// Its claim under a profile.
    pub fn allowance(self, favour: Favour) -> Allowance {
        let (lighter_by, floor) = match (self, favour) {
            (Self::Recovery, Favour::Jobs) => (32.0, 0.05),
            (Self::Recovery, Favour::Balanced) => (8.0, 0.2),
            (Self::Recovery, Favour::Recovery) => (2.0, 0.6),
            // A little, so that moves under way keep going however many jobs there are.
            (Self::Balancer, Favour::Jobs) => (64.0, 0.01),
            (Self::Balancer, _) => (32.0, 0.02),
            (Self::Scanner, _) => (128.0, 0.0),
        };
        Allowance {
            weight: 1.0 / lighter_by,
            floor,
        }
    }
}
