//! Directories as Hadoop's `StorageLocation` and `Path` read them.

use std::path::{Component, Path, PathBuf};

use super::getters::trim;

const LOCAL_STORAGE_TYPES: [&str; 5] = ["DISK", "SSD", "ARCHIVE", "RAM_DISK", "NVDIMM"];

/// One item of `dfs.datanode.data.dir`. `None` is `PROVIDED` storage, which is no local disk.
pub(crate) fn data_dir(item: &str) -> Result<Option<PathBuf>, String> {
    let Some((kind, location)) = item.strip_prefix('[').and_then(|rest| rest.split_once(']'))
    else {
        return local_dir(item).map(Some);
    };
    match kind.to_ascii_uppercase().as_str() {
        "PROVIDED" => Ok(None),
        known if known.is_empty() || LOCAL_STORAGE_TYPES.contains(&known) => {
            local_dir(trim(location)).map(Some)
        }
        _ => Err(format!(
            "[{kind}] is no storage type; expected one of: {}, PROVIDED",
            LOCAL_STORAGE_TYPES.join(", ")
        )),
    }
}

/// A path or a `file:` URI. Hadoop never decodes `%20`, and drops a URI's host.
pub(crate) fn local_dir(item: &str) -> Result<PathBuf, String> {
    let not_local = || format!("\"{item}\" is not a local directory");
    let rest = match item
        .split_once(':')
        .filter(|(scheme, _)| !scheme.contains('/'))
    {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("file") && rest.starts_with('/') => {
            rest
        }
        Some(_) => return Err(not_local()),
        None => item,
    };
    let path = match rest.strip_prefix("//") {
        Some(host_and_path) => host_and_path
            .find('/')
            .map_or("", |at| &host_and_path[at..]),
        None => rest,
    };
    if path.is_empty() || path.contains(char::is_control) {
        return Err(not_local());
    }
    // Hadoop resolves `..` in the text, before the kernel could follow a symlink.
    let mut dir = PathBuf::new();
    for part in Path::new(path).components() {
        if part == Component::ParentDir && dir.file_name().is_some() {
            dir.pop();
        } else {
            dir.push(part);
        }
    }
    Ok(dir)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_dirs() {
        for (item, dir) in [
            ("[ssd] file:///d1/", "/d1"),
            ("/d2", "/d2"),
            ("[]file:/d3", "/d3"),
            ("[RAM_DISK]/d4", "/d4"),
            ("file://d1/x", "/x"),
            ("/a//b/", "/a/b"),
            ("/a/./b/../c:d", "/a/c:d"),
            ("file:///a%20b", "/a%20b"),
        ] {
            assert_eq!(data_dir(item).unwrap().unwrap().as_os_str(), dir);
        }
        assert_eq!(data_dir("[PROVIDED]s3a://bucket/x"), Ok(None));
        assert!(
            data_dir("[FAST]/d4")
                .unwrap_err()
                .starts_with("[FAST] is no storage type")
        );
        assert!(data_dir("[SSD]").is_err());
    }

    #[test]
    fn local_dirs() {
        assert_eq!(local_dir("/a"), Ok("/a".into()));
        assert_eq!(local_dir("file:///b"), Ok("/b".into()));
        for item in [
            "hdfs:///c",
            "[SSD]file:///d",
            "file:relative",
            "file://host",
        ] {
            assert!(local_dir(item).is_err(), "{item}");
        }
    }
}
