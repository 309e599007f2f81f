//! The managed directories, as the kernel sees them.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

/// A directory's path as the kernel will name it, and its filesystem, even if it is yet to be made.
pub fn locate(dir: &Path) -> Option<(PathBuf, u64)> {
    dir.ancestors().find_map(|existing| {
        let real = fs::canonicalize(existing).ok()?;
        let filesystem = fs::metadata(&real).ok()?.dev();
        Some((real.join(dir.strip_prefix(existing).ok()?), filesystem))
    })
}
