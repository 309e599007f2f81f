//! What a Hadoop daemon says about its hooks.

use serde::{Deserialize, Deserializer, Serialize};

use super::printable;

const MAX_NAME_BYTES: usize = 32;
const MAX_PROBLEM_BYTES: usize = 400;

/// The state of one group of hooks in one daemon. Its text is bounded and free of control
/// characters, whoever sent it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HookReport {
    /// The daemon: `datanode` or `nodemanager`.
    pub role: String,
    /// The group, such as `blocks` or `shuffle`.
    pub group: String,
    /// Why the group is off. `None` if it is on.
    pub problem: Option<String>,
}

impl HookReport {
    /// Cuts the text down to what a packet holds.
    pub fn new(role: &str, group: &str, problem: Option<&str>) -> Self {
        Self {
            role: printable(role, MAX_NAME_BYTES),
            group: printable(group, MAX_NAME_BYTES),
            problem: problem.map(|problem| printable(problem, MAX_PROBLEM_BYTES)),
        }
    }
}

impl<'de> Deserialize<'de> for HookReport {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (role, group, problem) = <(String, String, Option<String>)>::deserialize(from)?;
        Ok(Self::new(&role, &group, problem.as_deref()))
    }
}
