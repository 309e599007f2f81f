//! `ibis compare`: a victim alone, and beside a hog on stock Hadoop, under cgroups and under IBIS.
//!
//! [`measure`] runs a scenario and saves what it counts. [`Summary`] analyses the saved runs, and
//! [`report`] renders them, so that neither needs a cluster.

mod arm;
mod broker;
mod cgroups;
#[cfg(fuzzing)]
pub mod fuzzing;
mod guard;
mod live;
mod local;
mod metadata;
mod placement;
mod policies;
mod probe;
mod rebalance;
mod report;
mod results;
mod rival;
mod scenario;
mod session;
mod site;
mod store;
mod storm;
mod study;
mod subject;
mod swim;
mod task;
mod text;
mod trial;
mod weigher;

pub use arm::Arm;
pub use broker::AskBroker;
pub use guard::{GUARD_COMMAND, guard};
pub use live::restore;
pub use policies::{POLICIES, PolicyResults};
pub use probe::{PROBE_COMMAND, serve_probe};
pub use report::{REPORT_FILE, Row, Spread, Summary, report};
pub use rival::SPIN_COMMAND;
pub use scenario::{BUILT_IN, built_in};
pub use session::{Console, Options, measure};
pub use study::{Findings, STUDIES, refuse_foreign_options, study};
