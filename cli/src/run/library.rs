//! Finds the preload library, and names it in a way that the loader understands.

use std::{
    env,
    ffi::{OsStr, OsString},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, bail};

pub const NAME: &str = "libibis_preload.so";

pub fn preload(command: &mut Command) -> anyhow::Result<()> {
    let dir = directory()?;
    let has = |marks: &[u8]| {
        dir.as_os_str()
            .as_bytes()
            .iter()
            .any(|it| marks.contains(it))
    };
    // The loader has no quoting. It splits LD_PRELOAD at spaces and colons, splits LD_LIBRARY_PATH
    // at colons and semicolons, and expands some $NAMEs in both.
    if has(b":$") || has(b" ") && has(b";") {
        bail!("cannot preload {NAME} from {dir:?}: move IBIS to a path without ':', ';' or '$'");
    }
    let ours = if has(b" ") {
        let mut path = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        append(&mut path, dir.as_os_str());
        command.env("LD_LIBRARY_PATH", path);
        PathBuf::from(NAME)
    } else {
        dir.join(NAME)
    };
    let mut list = other_preloads();
    append(&mut list, ours.as_os_str());
    command.env("LD_PRELOAD", list);
    Ok(())
}

/// For a program that could not load the library, even from an outer run.
pub fn leave_out(command: &mut Command) {
    match other_preloads() {
        list if list.is_empty() => command.env_remove("LD_PRELOAD"),
        list => command.env("LD_PRELOAD", list),
    };
}

fn other_preloads() -> OsString {
    let inherited = env::var_os("LD_PRELOAD").unwrap_or_default();
    let mut list = OsString::new();
    for library in inherited.as_bytes().split(|it| b": ".contains(it)) {
        // An outer run's copy would count everything twice.
        if !library.is_empty() && !library.ends_with(NAME.as_bytes()) {
            append(&mut list, OsStr::from_bytes(library));
        }
    }
    list
}

fn append(list: &mut OsString, item: &OsStr) {
    if !list.is_empty() {
        list.push(":");
    }
    list.push(item);
}

/// `lib/` in a dist, or the program's own directory after `cargo build`.
pub fn directory() -> anyhow::Result<PathBuf> {
    let program = env::current_exe().context("cannot find the ibis program itself")?;
    let bin = program.parent().unwrap_or(Path::new("/"));
    let lib = bin.with_file_name("lib");
    [&lib, bin]
        .into_iter()
        .find(|dir| dir.join(NAME).is_file())
        .map(Path::to_owned)
        .with_context(|| format!("{NAME} is not in {lib:?}; `make dist` builds it"))
}
