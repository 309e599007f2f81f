//! The functions that this library stands in front of.

mod descriptors;
mod launch;
mod processes;
mod transfers;
