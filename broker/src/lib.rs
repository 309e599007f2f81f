//! The cluster's jobs, totals and policies.
//!
//! The ResourceManager's plug-in reports applications and queues. Node agents report service, and
//! are answered with totals and policies. Admins and ApplicationMasters change those.

#![forbid(unsafe_code)]

mod accept;
mod asks;
mod audit;
mod cluster;
mod cross_site;
mod disks;
#[cfg(fuzzing)]
pub mod fuzzing;
mod gate;
mod grant;
mod guard;
mod heat;
mod inquiries;
mod listen;
mod namenodes;
mod orders;
mod page;
mod peer;
mod report;
mod request;
mod roster;
mod routes;
mod rules;
mod seats;
mod server;
mod shared;
mod table;
mod text;

pub use server::{Broker, Error};
