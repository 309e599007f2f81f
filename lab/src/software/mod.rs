//! Unmodified releases of other people's software, fetched from package registries and cached.

mod cache;
mod hadoop;
mod java;
pub(crate) mod maven;

pub(crate) use cache::Entry;
pub use hadoop::Hadoop;
pub(crate) use hadoop::{class_path_at, native_dir_at};
pub use java::Java;
