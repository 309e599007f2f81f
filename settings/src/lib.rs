//! Hadoop's site files, read as Hadoop reads them, and careful edits to them.

#![forbid(unsafe_code)]

mod error;
mod files;
mod hadoop;
mod keys;
mod lock;
mod named;
mod reader;
#[cfg(test)]
mod reference;
mod replace;
mod settings;
mod show;
mod source;
pub mod state_file;
mod table;
mod units;
mod values;
mod wiring;
mod xml;

pub use error::{Error, printable};
pub use hadoop::Configuration;
pub use keys::{is_known_key, nearest_key};
pub use lock::wait_for_lock;
pub use named::{Bounds, NamedSettings, Standing, queue_path};
pub use replace::replace_file;
pub use settings::Settings;
pub use source::Source;
pub use table::{
    AgentSettings, BrokerSettings, MetadataSettings, PlacementSettings, SchedulerSettings,
    SecuritySettings,
};
pub use units::{UnitError, parse_latency, parse_rate, parse_size, parse_time};
pub use wiring::{Need, Plan, Role, Setting, Survey, closed_to_others, shim_jar};
