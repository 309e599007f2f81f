//! Replacing one file, so that a reader or a power cut finds the old text or the new.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
};

/// Replaces the file whole, and durably. The new one has the mode 600 until `set_access` gives it
/// its owner and permissions, and only then takes the old one's place.
pub fn replace_file(
    path: &Path,
    text: &str,
    set_access: impl FnOnce(&File) -> io::Result<()>,
) -> io::Result<()> {
    let dir = path.parent().unwrap_or(path);
    let mut draft = tempfile::Builder::new().prefix(".ibis-").tempfile_in(dir)?;
    draft.write_all(text.as_bytes())?;
    set_access(draft.as_file())?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    File::open(dir)?.sync_all()
}
