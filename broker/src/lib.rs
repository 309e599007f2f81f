//! The cluster's table of running jobs and their weights.
//!
//! The ResourceManager's plug-in reports applications, and node agents fetch the table.

#![forbid(unsafe_code)]

mod grant;
mod listen;
mod peer;
mod report;
mod routes;
mod server;
mod table;
mod text;

pub use server::{Broker, Config, Error};
