//! The stages of a one-map job, as they can be seen from outside.

use crate::meter::{Metered, Phase};
use crate::{ContainerJvm, Workspace};

/// A part of a job's time. Each begins where the one before it ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// From the start of its client until YARN accepts it.
    Submission,
    /// Until the ApplicationMaster has its files and its JVM.
    Localization,
    /// Until the map has its JVM.
    MasterStart,
    /// Until the map begins its work.
    TaskStart,
    /// The map's reading or writing.
    Stream,
    /// The reducer, the commit and the client's end.
    Commit,
}

impl Stage {
    /// In order.
    pub const ALL: [Self; 6] = [
        Self::Submission,
        Self::Localization,
        Self::MasterStart,
        Self::TaskStart,
        Self::Stream,
        Self::Commit,
    ];

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Submission => "submission",
            Self::Localization => "localization",
            Self::MasterStart => "master-start",
            Self::TaskStart => "task-start",
            Self::Stream => "stream",
            Self::Commit => "commit",
        }
    }

    /// Whether a job that still runs is past this stage.
    pub(crate) fn is_over(self, job: &Metered, workspace: &Workspace) -> bool {
        let jvms = || {
            let id = job.job.submitted_as();
            id.map_or(Vec::new(), |id| ContainerJvm::all_of(workspace, id))
        };
        match self {
            Self::Submission => job.job.submitted_as().is_some(),
            Self::Localization => !jvms().is_empty(),
            Self::MasterStart => jvms().iter().any(|jvm| !jvm.is_master),
            Self::TaskStart => job.maps_in(Phase::Working) + job.maps_in(Phase::Done) > 0,
            Self::Stream => job.all_maps_are(Phase::Done),
            Self::Commit => false,
        }
    }
}
