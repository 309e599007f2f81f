//! Enabling and disabling, on real files and through a real shell.

mod call_queue;
mod env_file;
mod placement;
mod rig;
mod safety;
mod site_files;
mod version_1;
