//! `ibis agent` as a process, with the real client library and real files.

mod faults;
mod rig;
mod scheduling;
mod tenants;
