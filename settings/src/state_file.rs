//! The small files in which daemons keep what an admin has ordered.
//!
//! They may be under `/tmp`, so only one that belongs to this user or to root is believed.

use std::{
    fs::{self, File, Permissions},
    io::{self, Read},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::Path,
};

use rustix::fs::{Mode, OFlags};

use crate::replace_file;

/// The largest file that [`read`] takes.
pub const MAX_BYTES: u64 = 64 << 20;

/// The file's text, or `None` if there is no file.
pub fn read(path: &Path) -> io::Result<Option<String>> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOFOLLOW;
    let file = match rustix::fs::open(path, flags, Mode::empty()) {
        Err(rustix::io::Errno::NOENT) => return Ok(None),
        opened => File::from(opened?),
    };
    let metadata = file.metadata()?;
    if ![0, rustix::process::geteuid().as_raw()].contains(&metadata.uid()) {
        return Err(io::Error::other(format!(
            "it belongs to uid {}",
            metadata.uid()
        )));
    }
    if !metadata.is_file() || metadata.len() > MAX_BYTES {
        return Err(io::Error::other(format!(
            "expected a file of at most {MAX_BYTES} bytes"
        )));
    }
    let mut text = String::new();
    file.take(MAX_BYTES).read_to_string(&mut text)?;
    Ok(Some(text.trim_start_matches('\u{feff}').to_owned()))
}

/// Replaces the file whole, and durably.
pub fn write(path: &Path, text: &str) -> io::Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    replace_file(path, text, |file| {
        file.set_permissions(Permissions::from_mode(0o644))
    })
}
