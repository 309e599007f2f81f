//! Ids and versioned messages, for the agent's socket and for HTTP.

#![forbid(unsafe_code)]

mod application;
mod background;
pub mod blame;
pub mod broker;
mod choices;
pub mod disks;
pub mod heat;
pub mod metadata;
mod policy;
pub mod socket;
pub mod status;
mod tenant;
mod weight;

pub use application::{ApplicationId, BadApplicationId};
pub use background::Background;
pub use choices::{
    AuthScope, BackgroundProfile, CredentialRole, Direction, Kind, Mode, ModeSource, PolicyName,
    ShareOrder, SyncName, UnknownChoice,
};
pub use policy::JobPolicy;
pub use tenant::Tenant;
pub use weight::{BadWeight, Weight};
