//! The tenants for HDFS's own upkeep.

use crate::Tenant;

/// Work that HDFS does for itself. Its streams are of [`Kind::Background`](crate::Kind).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Background {
    /// Re-replication, decommissioning and the reconstruction of erasure-coded blocks.
    Recovery,
    /// The balancer, the mover and the disk balancer.
    Balancer,
    /// The block scanner.
    Scanner,
}

impl Background {
    /// Every one.
    pub const ALL: [Self; 3] = [Self::Recovery, Self::Balancer, Self::Scanner];

    /// The name of its tenant.
    pub fn name(self) -> &'static str {
        match self {
            Self::Recovery => "background:recovery",
            Self::Balancer => "background:balancer",
            Self::Scanner => "background:scanner",
        }
    }

    /// The work that `tenant` stands for, if any.
    pub fn of(tenant: &Tenant) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|work| work.name() == tenant.as_str())
    }
}

impl From<Background> for Tenant {
    fn from(work: Background) -> Self {
        work.name().to_owned().into()
    }
}
