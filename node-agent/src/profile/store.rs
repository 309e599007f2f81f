//! The profile file on disk.

use std::{
    fs::{self, File, Permissions},
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    path::{Path, PathBuf},
};

use rustix::fs::{FlockOperation, Mode, OFlags};
use tempfile::NamedTempFile;

use super::{
    DiskProfile, Error, MIB, Measured,
    format::{Entry, Profiles},
};

/// A disk takes under 2 KiB.
const LARGEST_FILE_BYTES: u64 = MIB;

/// What the file at `path` says of the disk that holds `dirs`, if it exists and says anything.
///
/// Disk names change across boots, so an entry is found by directory: one of `dirs` itself, or
/// else one above it on the same filesystem. The latest such entry wins.
pub fn load(path: impl AsRef<Path>, dirs: &[PathBuf]) -> Result<Option<Measured>, Error> {
    let entries = read(path.as_ref())?.entries;
    let find = |matches: fn(&Path, &Path) -> bool| {
        let listed = |stored: &PathBuf| dirs.iter().any(|dir| matches(stored, dir));
        entries.iter().rfind(|entry| entry.dirs.iter().any(listed))
    };
    let entry = find(|stored, dir| stored == dir).or_else(|| find(holds));
    Ok(entry.map(|entry| entry.measured))
}

fn holds(outer: &Path, dir: &Path) -> bool {
    let filesystem = |dir: &Path| {
        dir.ancestors()
            .find_map(|it| Some(it.metadata().ok()?.dev()))
    };
    dir.starts_with(outer) && filesystem(outer) == filesystem(dir)
}

/// Fails if [`store`] would, so that no run is wasted.
pub fn check_store(path: &Path) -> Result<(), Error> {
    read(path)?;
    let draft = draft_beside(&real_path(path)?);
    draft.map(drop).map_err(|it| Error::io(path, "write", it))
}

/// Adds a disk to the file at `path`, in one atomic step, and keeps the other disks in it.
///
/// A damaged file, or one of a newer version, is left as it is.
pub fn store(path: &Path, profile: &DiskProfile) -> Result<(), Error> {
    let failed = |cause| Error::io(path, "write", cause);
    let real = real_path(path)?;
    // The lock is on the directory, since the file is replaced.
    let dir = File::open(parent(&real)).map_err(failed)?;
    rustix::fs::flock(&dir, FlockOperation::LockExclusive).map_err(|it| failed(it.into()))?;
    let mut profiles = read(path)?;
    profiles.insert(Entry::of(profile).map_err(|it| failed(io::Error::other(it)))?);
    let text = profiles.into_text();
    if text.len() as u64 > LARGEST_FILE_BYTES {
        return Err(too_large(path));
    }
    replace(&real, &text).map_err(failed)?;
    dir.sync_all().map_err(failed)
}

fn replace(path: &Path, text: &str) -> io::Result<()> {
    let mut draft = draft_beside(path)?;
    // The agent may run as another user.
    let mut permissions = Permissions::from_mode(0o644);
    if let Ok(old) = fs::metadata(path) {
        permissions = old.permissions();
        // Only root may give a file away.
        let _ = fchown(&draft, Some(old.uid()), Some(old.gid()));
    }
    draft.as_file().set_permissions(permissions)?;
    draft.write_all(text.as_bytes())?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    Ok(())
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    NamedTempFile::with_prefix_in(".ibis-profile-", parent(path))
}

fn parent(path: &Path) -> &Path {
    let parent = path.parent().filter(|it| !it.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// Where a symlink leads, so that it stays one.
fn real_path(path: &Path) -> Result<PathBuf, Error> {
    if path.is_symlink() {
        fs::canonicalize(path).map_err(|it| Error::io(path, "follow this symlink", it))
    } else {
        Ok(path.into())
    }
}

fn read(path: &Path) -> Result<Profiles, Error> {
    let failed = |cause| Error::io(path, "read", cause);
    // Without NONBLOCK, opening a named pipe would wait for ever.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    let file = match rustix::fs::open(path, flags, Mode::empty()) {
        Ok(fd) => File::from(fd),
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Profiles::empty()),
        Err(cause) => return Err(failed(cause.into())),
    };
    if !file.metadata().map_err(failed)?.is_file() {
        return Err(failed(io::Error::other("not a regular file")));
    }
    let mut bytes = Vec::new();
    let mut bounded = file.take(LARGEST_FILE_BYTES + 1);
    bounded.read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > LARGEST_FILE_BYTES {
        return Err(too_large(path));
    }
    Profiles::parse(path, &bytes)
}

fn too_large(path: &Path) -> Error {
    let limit_mib = LARGEST_FILE_BYTES / MIB;
    Error::damaged(path, format!("past the limit of {limit_mib} MiB"))
}

#[cfg(test)]
mod tests {
    use std::{thread, time::Duration};

    use serde_json::Value;
    use tempfile::TempDir;

    use super::*;
    use crate::profile::Point;

    /// Never edit this file: every later release has to read it.
    const GOLDEN: &str = include_str!("version-1.json");
    const SDB: Measured = Measured {
        bytes_per_s: 209_715_200,
        seek: Duration::from_micros(8000),
        read_reference: Duration::from_micros(5000),
        write_reference: Duration::from_micros(12_500),
    };

    fn file_of(content: impl AsRef<[u8]>) -> (TempDir, PathBuf) {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("profile.json");
        fs::write(&path, content).unwrap();
        (dir, path)
    }

    fn look_up(path: &Path, dir: &str) -> Option<Measured> {
        load(path, &[dir.into()]).unwrap()
    }

    /// The run behind the golden file's first disk.
    fn run_on(dirs: &[&str]) -> DiskProfile {
        let point = |depth, mib_per_s: u64, latency_us| Point {
            depth,
            bytes_per_s: mib_per_s * MIB,
            latency_us,
        };
        let reads = vec![point(1, 200, 5000), point(2, 100, 20_000)];
        let writes = vec![point(1, 100, 10_000), point(2, 160, 12_500)];
        let dirs = Vec::from_iter(dirs.iter().map(PathBuf::from));
        let when = Duration::from_secs(1_798_000_000);
        DiskProfile::new("sdb", &dirs, when, reads, writes, point(1, 0, 8019)).unwrap()
    }

    #[test]
    fn version_1_is_read_by_directory() {
        let (dir, path) = file_of(GOLDEN);
        for listed in ["/data/1/dfs", "/data/1/yarn/", "/data/1/dfs/below"] {
            assert_eq!(look_up(&path, listed), Some(SDB), "{listed}");
        }
        assert_eq!(look_up(&path, "/data/2").unwrap().bytes_per_s, 2 << 30);
        assert_eq!(look_up(&path, "/data/22"), None);
        assert_eq!(look_up(&dir.path().join("missing"), "/data/2"), None);
    }

    #[test]
    fn a_directory_does_not_speak_for_a_filesystem_mounted_below_it() {
        let (_dir, path) = file_of(GOLDEN.replace("/data/2", "/"));
        assert_eq!(look_up(&path, "/proc"), None);
    }

    #[test]
    fn version_1_is_what_is_written() {
        let (_dir, path) = file_of(GOLDEN);
        store(&path, &run_on(&["/data/1/dfs", "/data/1/yarn"])).unwrap();
        let mut written: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        written["disks"].as_array_mut().unwrap().reverse();
        assert_eq!(written, GOLDEN.parse::<Value>().unwrap());
    }

    #[test]
    fn it_reads_the_same_however_it_was_saved() {
        let marked = format!("\u{feff}{}", GOLDEN.trim_end().replace('\n', "\r\n"));
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            Vec::from_iter(text.encode_utf16().flat_map(order))
        };
        for content in [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(GOLDEN, u16::to_le_bytes),
            GOLDEN.replace(": 8000,", ": 8.0e3,").into(),
            marked.into(),
        ] {
            assert_eq!(look_up(&file_of(content).1, "/data/1/dfs"), Some(SDB));
        }
    }

    #[test]
    fn a_bad_file_is_named_with_its_key_and_value_and_never_overwritten() {
        let edit = |from, to| GOLDEN.replacen(from, to, 1);
        for (content, problem) in [
            (String::new(), "not JSON"),
            (GOLDEN[..200].into(), "not JSON"),
            ("[".repeat(100_000), "not JSON"),
            ("[]".into(), "version is missing"),
            (r#"{"version": 2}"#.into(), "version is 2, and this release"),
            (r#"{"version": 0}"#.into(), "version is 0: expected the"),
            (r#"{"version": 1, "disks": 7}"#.into(), "disks is 7"),
            (r#"{"version": 1, "disks": [7]}"#.into(), "dirs is missing"),
            (edit("209715200", "1"), "disks[0].bytes_per_s is 1:"),
            (edit("209715200", "1e15"), "disks[0].bytes_per_s is 1"),
            (edit(": 8000,", ": -1,"), "disks[0].seek_us is -1"),
            (edit(": 8000,", ": 0.008,"), "disks[0].seek_us is 0.008"),
            (edit("5000", "\"5ms\""), "read_reference_us is \"5ms\""),
            (edit("/data/2", "data"), "disks[1].dirs is [\"data\"]"),
            (GOLDEN.to_owned() + &" ".repeat(1 << 20), "limit of 1 MiB"),
        ] {
            let (_dir, path) = file_of(&content);
            for error in [
                load(&path, &[]).unwrap_err(),
                check_store(&path).unwrap_err(),
                store(&path, &run_on(&["/new"])).unwrap_err(),
            ] {
                let message = error.to_string();
                assert!(message.starts_with(path.to_str().unwrap()), "{message}");
                assert!(message.contains(problem), "{problem}: {message}");
            }
            assert!(fs::read_to_string(&path).unwrap() == content);
        }
    }

    #[test]
    fn a_directory_that_moved_leaves_its_old_disk() {
        let (_dir, path) = file_of(GOLDEN);
        let mut moved = run_on(&["/data/1/yarn"]);
        moved.bytes_per_s = MIB;
        store(&path, &moved).unwrap();
        assert_eq!(look_up(&path, "/data/1/yarn").unwrap().bytes_per_s, MIB);
        assert_eq!(look_up(&path, "/data/1/dfs"), Some(SDB));
        assert_eq!(fs::read_to_string(path).unwrap().matches("yarn").count(), 1);
    }

    #[test]
    fn runs_at_the_same_time_all_keep_their_disks() {
        let dir = tempfile::tempdir().unwrap();
        let path = &dir.path().join("new.json");
        let disks = ["/a", "/b", "/c", "/d"];
        thread::scope(|scope| {
            for disk in disks {
                scope.spawn(move || store(path, &run_on(&[disk])).unwrap());
            }
        });
        assert_eq!(disks.map(|disk| look_up(path, disk)), [Some(SDB); 4]);
        assert_eq!(path.metadata().unwrap().mode() & 0o777, 0o644);
        assert_eq!(dir.path().read_dir().unwrap().count(), 1);
    }

    #[test]
    fn a_symlink_and_its_files_mode_are_kept() {
        let (dir, path) = file_of(GOLDEN);
        let link = dir.path().join("link");
        std::os::unix::fs::symlink(&path, &link).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o640)).unwrap();
        store(&link, &run_on(&["/new"])).unwrap();
        assert!(link.is_symlink());
        assert_eq!(look_up(&path, "/new"), Some(SDB));
        assert_eq!(path.metadata().unwrap().mode() & 0o777, 0o640);
    }
}
