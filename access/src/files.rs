//! Small files whose permissions matter.

use std::{
    fs::{self, File, Permissions},
    io::{self, Read},
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    path::Path,
};

use ibis_settings::replace_file;
use rustix::fs::{Mode, OFlags};

use crate::Error;

/// Holds ten thousand credentials, or a system's whole bundle of authorities.
const MAX_BYTES: u64 = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Privacy {
    /// Its group may read it, for daemons of two users.
    Secret,
    /// Anyone may read it.
    Public,
}

/// The file's text, or `None` if there is no file.
pub(crate) fn read(path: &Path, privacy: Privacy) -> Result<Option<String>, Error> {
    let Some((text, mode)) = read_with_mode(path)? else {
        return Ok(None);
    };
    let (forbidden, fault) = match privacy {
        Privacy::Secret => (0o027, "opens it to other users; run chmod 600 on it"),
        Privacy::Public => (0o002, "lets anyone change it; run chmod 644 on it"),
    };
    if mode & forbidden != 0 {
        let problem = format!("not used, since its mode, {:03o}, {fault}", mode & 0o777);
        return Err(Error::new(path, problem));
    }
    Ok(Some(text))
}

pub(crate) fn read_with_mode(path: &Path) -> Result<Option<(String, u32)>, Error> {
    let failed = |cause: io::Error| Error::io(path, "read it", cause);
    // Without NONBLOCK, opening a named pipe would wait for ever.
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    let file = match rustix::fs::open(path, flags, Mode::empty()) {
        Ok(opened) => File::from(opened),
        Err(rustix::io::Errno::NOENT) => return Ok(None),
        Err(cause) => return Err(failed(cause.into())),
    };
    let metadata = file.metadata().map_err(failed)?;
    if !metadata.is_file() || metadata.len() > MAX_BYTES {
        let problem = format!("expected a regular file of at most {MAX_BYTES} bytes");
        return Err(Error::new(path, problem));
    }
    let mut bytes = Vec::new();
    (file.take(MAX_BYTES).read_to_end(&mut bytes)).map_err(failed)?;
    // Files that were joined have byte order marks in the middle too.
    let text = encoding_rs::UTF_8.decode(&bytes).0.replace('\u{feff}', "");
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    Ok(Some((text, metadata.mode())))
}

/// Replaces the file whole. It keeps its owner and group, and a new one goes to `owner`.
pub(crate) fn write(
    path: &Path,
    text: &str,
    privacy: Privacy,
    owner: Option<u32>,
) -> Result<(), Error> {
    // A list that cannot be read back would admit nobody.
    if text.len() as u64 > MAX_BYTES {
        let problem = format!("left as it is, since it would pass the limit of {MAX_BYTES} bytes");
        return Err(Error::new(path, problem));
    }
    let real = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let old = fs::metadata(&real).ok();
    let set_access = |file: &File| {
        match &old {
            Some(old) => fchown(file, Some(old.uid()), Some(old.gid()))?,
            None => fchown(file, owner, None)?,
        }
        let mode = match privacy {
            Privacy::Secret => old.map_or(0o600, |old| old.mode() & 0o640),
            Privacy::Public => 0o644,
        };
        file.set_permissions(Permissions::from_mode(mode))
    };
    replace_file(&real, text, set_access).map_err(|cause| Error::io(path, "write it", cause))
}
