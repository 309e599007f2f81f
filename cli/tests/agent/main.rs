//! `ibis agent` as a process, with the real client library and real files.

mod faults;
mod identity;
mod limits;
mod ordering;
mod raw;
mod releases;
mod rig;
mod scheduling;
mod supervised;
mod tenants;
mod volumes;
