//! The libc functions that this library stands in front of.

mod descriptors;
mod processes;
mod transfers;
