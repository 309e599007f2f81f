//! Replaces several files, all or none.
//!
//! Everything that can run out or be refused happens first, on copies beside the files. Only
//! renames remain, and each file's old content stands by for a rename that undoes its own.

use std::{
    ffi::OsString,
    fs::{self, File, OpenOptions, Permissions},
    io::{self, Write},
    os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown},
    path::{Path, PathBuf},
};

use rustix::fs::XattrFlags;

use crate::{
    Error,
    files::{Edit, read_from_disk},
    wait_for_lock,
};

const NEW: &str = ".ibis-new";
const OLD: &str = ".ibis-old";

/// Locks the directory itself, which leaves no file behind and ends with the process.
pub(super) fn lock(dir: &Path) -> Result<File, Error> {
    let file = File::open(dir.join("."))
        .map_err(|cause| Error::io(dir, "open the conf directory", cause))?;
    wait_for_lock(&file).map_err(|cause| match cause.kind() {
        io::ErrorKind::WouldBlock => {
            Error::refused(dir, "another `ibis enable` or `disable` is at work here")
        }
        _ => Error::io(dir, "lock", cause),
    })?;
    Ok(file)
}

pub(super) fn has_hard_links(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.nlink() > 1)
}

/// Removes the copies beside `path`, including those of a run that was killed.
pub(super) fn remove_leftovers(path: &Path) {
    for suffix in [NEW, OLD] {
        // There is usually none, and one that stays makes the next copy fail with the reason.
        let _ = fs::remove_file(beside(path, suffix));
    }
}

pub(super) fn commit(edits: &[Edit]) -> Result<(), Error> {
    commit_with(edits, |edit| {
        install(&edit.path, edit.after.is_some().then_some(NEW))
    })
}

fn commit_with(edits: &[Edit], switch: impl Fn(&Edit) -> io::Result<()>) -> Result<(), Error> {
    let outcome = edits.iter().try_for_each(stage).and_then(|()| {
        edits.iter().try_for_each(check_unchanged)?;
        for (done, edit) in edits.iter().enumerate() {
            if let Err(cause) = switch(edit) {
                edits[..done].iter().rev().try_for_each(restore)?;
                return Err(Error::io(
                    &edit.path,
                    "replace it, so nothing was changed",
                    cause,
                ));
            }
        }
        Ok(())
    });
    edits.iter().for_each(|edit| remove_leftovers(&edit.path));
    outcome
}

fn stage(edit: &Edit) -> Result<(), Error> {
    for (content, suffix) in [(&edit.after, NEW), (&edit.before, OLD)] {
        if let Some(bytes) = content {
            write_copy(edit, &beside(&edit.path, suffix), bytes)?;
        }
    }
    Ok(())
}

fn write_copy(edit: &Edit, copy: &Path, bytes: &[u8]) -> Result<(), Error> {
    let failed = |cause| Error::io(&edit.path, "write beside it, so nothing was changed", cause);
    // Private until it has the original's mode, since site files can hold passwords.
    let mut file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(copy)
        .map_err(failed)?;
    file.write_all(bytes).map_err(failed)?;
    match edit.before {
        Some(_) => copy_access(&edit.path, &file)
            .map_err(|cause| Error::io(&edit.path, "keep its owner and permissions", cause))?,
        None => open_to_daemons(copy, &file).map_err(failed)?,
    }
    file.sync_all().map_err(failed)
}

fn copy_access(original: &Path, copy: &File) -> io::Result<()> {
    let (theirs, ours) = (fs::metadata(original)?, copy.metadata()?);
    if (theirs.uid(), theirs.gid()) != (ours.uid(), ours.gid()) {
        fchown(copy, Some(theirs.uid()), Some(theirs.gid()))?;
    }
    // Extended attributes hold ACLs and SELinux labels. Linux caps each, and their list, at this.
    let (mut names, mut value) = (vec![0; 64 << 10], vec![0; 64 << 10]);
    let listed = rustix::fs::listxattr(original, &mut names[..]).unwrap_or(0);
    for name in names[..listed]
        .split(|byte| *byte == 0)
        .filter(|name| !name.is_empty())
    {
        let length = rustix::fs::getxattr(original, name, &mut value[..])?;
        match rustix::fs::fsetxattr(copy, name, &value[..length], XattrFlags::empty()) {
            // The kernel gives the copy a label of its own, and may not let us choose.
            Err(_) if name.starts_with(b"security.") => {}
            other => other?,
        }
    }
    copy.set_permissions(theirs.permissions())
}

/// A new file is readable whatever the umask, and its directory's owner's if we may give it away.
fn open_to_daemons(path: &Path, file: &File) -> io::Result<()> {
    let dir = fs::metadata(parent(path))?;
    let _ = fchown(file, Some(dir.uid()), Some(dir.gid()));
    file.set_permissions(Permissions::from_mode(0o644))
}

/// The lock does not hold an editor back.
fn check_unchanged(edit: &Edit) -> Result<(), Error> {
    if read_from_disk(&edit.path)? != edit.before {
        let problem = "something else just edited it, so nothing was changed; run this again";
        return Err(Error::refused(&edit.path, problem));
    }
    Ok(())
}

fn restore(edit: &Edit) -> Result<(), Error> {
    install(&edit.path, edit.before.is_some().then_some(OLD)).map_err(|cause| {
        Error::io(
            &edit.path,
            "undo its edit after a later one failed; run this again",
            cause,
        )
    })
}

/// Puts the copy with this suffix in the file's place, or with none, removes the file.
fn install(path: &Path, suffix: Option<&str>) -> io::Result<()> {
    match suffix {
        Some(suffix) => fs::rename(beside(path, suffix), path)?,
        None => fs::remove_file(path)?,
    }
    // This keeps the edits in order across a power cut. The edit stands even if it fails.
    let _ = File::open(parent(path)).and_then(|dir| dir.sync_all());
    Ok(())
}

fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new("/"))
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(".");
    name.extend([path.file_name().unwrap_or_default(), suffix.as_ref()]);
    path.with_file_name(name)
}

#[cfg(test)]
mod tests {
    use rustix::io::Errno;

    use super::*;

    #[test]
    fn a_failed_rename_undoes_the_ones_before_it() {
        let dir = tempfile::tempdir().unwrap();
        let edit = |name: &str, before: Option<&str>, after: Option<&str>| {
            let path = dir.path().join(name);
            before.inspect(|text| fs::write(&path, text).unwrap());
            let content = |text: &str| text.as_bytes().into();
            Edit {
                path,
                before: before.map(content),
                after: after.map(content),
            }
        };
        let edits = [
            edit("changed", Some("old"), Some("new")),
            edit("created", None, Some("new")),
            edit("removed", Some("old"), None),
            edit("failing", Some("old"), Some("new")),
        ];
        let outcome = commit_with(&edits, |edit| match edit.path.ends_with("failing") {
            true => Err(Errno::BUSY.into()),
            false => install(&edit.path, edit.after.is_some().then_some(NEW)),
        });
        assert!(
            outcome
                .unwrap_err()
                .to_string()
                .contains("failing: cannot replace it")
        );
        for edit in &edits {
            assert_eq!(read_from_disk(&edit.path).unwrap(), edit.before);
        }
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 3);
    }
}
