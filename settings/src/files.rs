//! The files as they are on disk, or as they will be after planned edits.

use std::{
    cell::RefCell,
    collections::HashMap,
    fs::{self, File},
    io::{ErrorKind, Read},
    path::{Path, PathBuf},
    rc::Rc,
};

use rustix::fs::{Mode, OFlags};

use crate::Error;

/// Hadoop's own fully commented `hdfs-default.xml` is a twentieth of this.
const LARGEST_FILE_BYTES: u64 = 4 << 20;

/// A file's bytes, or `None` if there is no such file.
pub(crate) type Content = Option<Rc<[u8]>>;

/// One file's planned change.
#[derive(Debug, Clone)]
pub(crate) struct Edit {
    /// The file itself, with symlinks followed.
    pub path: PathBuf,
    pub before: Content,
    pub after: Content,
}

/// Reads each file once, so that offsets found in it stay true while edits are planned.
#[derive(Default, Clone)]
pub(crate) struct Files {
    on_disk: RefCell<HashMap<PathBuf, Content>>,
    edits: Vec<Edit>,
}

impl Files {
    pub fn read(&self, path: &Path) -> Result<Content, Error> {
        let real = real_path(path);
        if let Some(edit) = self.edits.iter().find(|edit| edit.path == real) {
            return Ok(edit.after.clone());
        }
        if let Some(content) = self.on_disk.borrow().get(&real) {
            return Ok(content.clone());
        }
        let content = read_from_disk(path)?;
        self.on_disk.borrow_mut().insert(real, content.clone());
        Ok(content)
    }

    /// Plans new content for `path`. Nothing is written.
    pub fn set(&mut self, path: &Path, after: Option<Vec<u8>>) -> Result<(), Error> {
        let (before, path) = (self.read(path)?, real_path(path));
        if path.is_symlink() {
            return Err(Error::refused(
                &path,
                "this symlink leads nowhere; repair or remove it",
            ));
        }
        if after
            .as_ref()
            .is_some_and(|bytes| bytes.len() as u64 > LARGEST_FILE_BYTES)
        {
            return Err(too_large(&path));
        }
        let after = after.map(Rc::from);
        match self.edits.iter_mut().find(|edit| edit.path == path) {
            Some(edit) => edit.after = after,
            None => self.edits.push(Edit {
                path,
                before,
                after,
            }),
        }
        Ok(())
    }

    /// Every file that was looked at.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.on_disk.borrow().keys().cloned().collect()
    }

    /// The edits that change something, in the order in which they were first planned.
    pub fn edits(&self) -> Vec<Edit> {
        self.edits
            .iter()
            .filter(|edit| edit.before != edit.after)
            .cloned()
            .collect()
    }
}

/// One name for a file however it is reached, even before it exists.
pub(crate) fn real_path(path: &Path) -> PathBuf {
    let in_real_dir = || {
        Some(
            fs::canonicalize(path.parent()?)
                .ok()?
                .join(path.file_name()?),
        )
    };
    fs::canonicalize(path)
        .ok()
        .or_else(in_real_dir)
        .unwrap_or_else(|| path.into())
}

pub(crate) fn read_from_disk(path: &Path) -> Result<Content, Error> {
    // Without NONBLOCK, opening a named pipe would wait for ever.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    let file = match rustix::fs::open(path, flags, Mode::empty()) {
        Ok(fd) => File::from(fd),
        Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        Err(cause) => return Err(Error::io(path, "read", cause)),
    };
    let failed = |cause| Error::io(path, "read", cause);
    if !file.metadata().map_err(failed)?.is_file() {
        return Err(Error::refused(path, "not a regular file"));
    }
    let mut bytes = Vec::new();
    file.take(LARGEST_FILE_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(failed)?;
    if bytes.len() as u64 > LARGEST_FILE_BYTES {
        return Err(too_large(path));
    }
    Ok(Some(bytes.into()))
}

fn too_large(path: &Path) -> Error {
    Error::refused(
        path,
        format!("past the limit of {} MiB a file", LARGEST_FILE_BYTES >> 20),
    )
}
