//! The small closed sets that appear by name in settings, metrics and JSON.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// A name that is not in its set.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected one of: {}", .names.join(", "))]
pub struct UnknownChoice {
    names: &'static [&'static str],
}

// The socket encodes a choice by its position, so new ones go last.
macro_rules! choices {
    ($(#[$doc:meta])* $set:ident { $($(#[$each:meta])* $choice:ident = $name:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $set {
            $($(#[$each])* #[serde(rename = $name)] $choice,)+
        }

        impl $set {
            /// The name that users see.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$choice => $name,)+
                }
            }
        }

        impl fmt::Display for $set {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $set {
            type Err = UnknownChoice;

            fn from_str(text: &str) -> Result<Self, UnknownChoice> {
                $(if text.trim().eq_ignore_ascii_case($name) {
                    return Ok(Self::$choice);
                })+
                Err(UnknownChoice { names: &[$($name),+] })
            }
        }
    };
}

choices! {
    /// How far an agent goes: `ibis.mode`.
    Mode {
        /// Shares contended disks by weight.
        Enforce = "enforce",
        /// Counts bytes, measures waits, and holds nobody up.
        Observe = "observe",
        /// Holds nobody up. Served bytes are still counted.
        Off = "off",
    }
}

choices! {
    /// The order in which a disk serves its tenants: `ibis.scheduler.policy`.
    PolicyName {
        /// Start-time fair queueing, at a depth that follows the disk's latency.
        SfqD2 = "sfq-d2",
        /// Start-time fair queueing, at a fixed depth.
        SfqD = "sfq-d",
        /// Arrival order, at a fixed depth. Ignores weights.
        Fifo = "fifo",
        /// Time order. Like all that follow, it ignores weights.
        To = "to",
        /// Time order, with adjacent requests merged.
        ToAgg = "to-agg",
        /// The file with the fewest bytes waiting.
        Sjf = "sjf",
        /// Files in rotation, small requests first.
        Mlf = "mlf",
        /// One place on the disk at a time, followed for a quantum.
        Aioli = "aioli",
        /// A few turns for each file.
        Hbrr = "hbrr",
        /// What arrived in one time window, file by file.
        Sw = "sw",
        /// Time windows, each reserved for one file.
        Twins = "twins",
    }
}

choices! {
    /// What orders a job's calls within its share: `ibis.scheduler.share-order`. Each is as the
    /// [`PolicyName`] of the same name.
    ShareOrder {
        /// They go as they came.
        None = "none",
        /// Time order, with adjacent calls merged.
        ToAgg = "to-agg",
        /// The file with the fewest bytes waiting.
        Sjf = "sjf",
        /// Files in rotation, small calls first.
        Mlf = "mlf",
        /// One place on the disk at a time, followed for a quantum.
        Aioli = "aioli",
        /// A few turns for each file.
        Hbrr = "hbrr",
    }
}

choices! {
    /// Who chose an agent's mode.
    ModeSource {
        /// `ibis.mode`, in its site files.
        Site = "site",
        /// `ibis mode`, through the broker.
        Broker = "broker",
        /// `ibis mode --local`.
        Local = "local",
    }
}

choices! {
    /// When agents tell the broker of their service: `ibis.broker.sync`.
    SyncName {
        /// Every second.
        Periodic = "periodic",
        /// When what they last said has come to be too wrong.
        Threshold = "threshold",
        /// When a job comes to a disk or leaves one.
        Layout = "layout",
        /// Each disk is shared by itself.
        None = "none",
    }
}

choices! {
    /// How HDFS's own upkeep fares beside jobs: `ibis.background.profile`.
    BackgroundProfile {
        /// Recovery gets little more than idle time.
        FavourJobs = "favour-jobs",
        /// Recovery gets a fifth of a contended disk.
        Balanced = "balanced",
        /// Recovery gets most of a contended disk.
        FavourRecovery = "favour-recovery",
    }
}

choices! {
    /// What a stream's I/O is for.
    Kind {
        /// An HDFS block, for a client.
        Hdfs = "hdfs",
        /// Map output, served to a reducer.
        Shuffle = "shuffle",
        /// A task's local file.
        Spill = "spill",
        /// HDFS's own upkeep.
        Background = "background",
        /// Anything else.
        Other = "other",
    }
}

choices! {
    /// Which way a stream's bytes go.
    Direction {
        /// From the disk.
        Read = "read",
        /// To the disk.
        Write = "write",
    }
}

choices! {
    /// What a credential allows at the broker.
    CredentialRole {
        /// Sets policies and modes, and reads.
        Admin = "admin",
        /// Reports a node's service.
        Agent = "agent",
        /// Reports applications and queues.
        ResourceManager = "resourcemanager",
        /// Reads.
        Reader = "reader",
    }
}

choices! {
    /// What the broker asks a credential for: `ibis.security.authenticate`. Each includes the last.
    AuthScope {
        /// Changes to jobs, policies and modes.
        Changes = "changes",
        /// Agents' reports too.
        Agents = "agents",
        /// Reads too.
        All = "all",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_as_people_type_them() {
        assert_eq!(" SFQ-D2\n".parse(), Ok(PolicyName::SfqD2));
        assert_eq!("sfq-d".parse(), Ok(PolicyName::SfqD));
    }

    #[test]
    fn an_unknown_name_lists_the_real_ones() {
        let error = "on".parse::<Mode>().unwrap_err();
        assert_eq!(error.to_string(), "expected one of: enforce, observe, off");
    }
}
