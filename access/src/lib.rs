//! Credentials, TLS and the client by which the broker is reached.
//!
//! A caller holds a [`Secret`]. The broker holds only digests, in [`Accepted`], so that list may be
//! copied and read freely. A [`Store`] is the directory that has both.

#![forbid(unsafe_code)]

mod accepted;
mod client;
mod error;
mod files;
mod owners;
mod secret;
mod store;
mod tls;

pub use accepted::{Accepted, Holder};
pub use client::{Answer, Client, Failure, Limits};
pub use error::Error;
pub use hyper::{Method, StatusCode};
pub use owners::{owner_of, uid_of};
pub use secret::Secret;
pub use store::{DEFAULT_NAME, Store};
pub use tls::{Authority, server_config};
