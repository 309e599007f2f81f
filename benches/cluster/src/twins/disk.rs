//! The modelled hard disks, which `disk.c` describes.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use ibis_lab::NodeSpec;

const SHARED_BYTES: usize = 1 << 20;

/// Bytes sent, bytes read, the part of those that the agent asked for, and seeks.
pub type Counts = [u64; 4];

/// The state that one node's DataNode and agent share.
pub struct ModelledDisk(File);

pub fn build_library(dir: &Path, read_ahead_kib: u32) -> Result<PathBuf> {
    let [source, library] = ["disk.c", "disk.so"].map(|name| dir.join(name));
    fs::write(&source, include_str!("disk.c"))?;
    let mut cc = Command::new("cc");
    cc.args(["-O2", "-Wall", "-shared", "-fPIC"]);
    cc.arg(format!("-DPIECE={}", read_ahead_kib << 10));
    cc.arg(format!("-DSHARED_BYTES={SHARED_BYTES}"));
    let status = cc.arg(&source).arg("-o").arg(&library).status();
    ensure!(status.context("cannot run cc")?.success(), "cc failed");
    Ok(library)
}

impl ModelledDisk {
    /// Makes it beside `library`, and gives it to `node`.
    pub fn attach(library: &Path, index: usize, node: &mut NodeSpec) -> Result<Self> {
        let path = library.with_file_name(format!("disk{index}.state"));
        let disk = Self(File::create_new(&path)?);
        disk.clear()?;
        for (name, value) in [("LD_PRELOAD", library), ("MODELLED_DISK", path.as_path())] {
            (node.environment).push((name.into(), value.display().to_string()));
        }
        Ok(disk)
    }

    /// Empties its cache. It must be idle.
    pub fn clear(&self) -> Result<()> {
        Ok(self.0.write_all_at(&vec![0; SHARED_BYTES], 0)?)
    }

    pub fn add_to(&self, counts: &mut Counts) -> Result<()> {
        for (place, count) in (0_u64..).zip(counts) {
            let mut bytes = [0; 8];
            self.0.read_exact_at(&mut bytes, 8 * place)?;
            *count += u64::from_ne_bytes(bytes);
        }
        Ok(())
    }
}
