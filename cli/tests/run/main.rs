//! `ibis run` and the preload library, with real programs and a real agent.

mod command;
mod containers;
mod hard_cases;
mod hot_path;
mod programs;
#[allow(dead_code)]
#[path = "../agent/rig.rs"]
mod rig;

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Output},
    sync::OnceLock,
    time::{Duration, Instant},
};

use rig::Rig;

/// `cargo test` builds no cdylib by itself.
fn library() -> &'static Path {
    static LIBRARY: OnceLock<PathBuf> = OnceLock::new();
    LIBRARY.get_or_init(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--quiet", "-p", "ibis-preload"]);
        cargo.args((!cfg!(debug_assertions)).then_some("--release"));
        assert!(cargo.status().unwrap().success());
        Path::new(env!("CARGO_BIN_EXE_ibis")).with_file_name("libibis_preload.so")
    })
}

/// Compiles `name`.c, from beside this file.
fn compile(name: &str, output: &str, flags: &[&str]) -> PathBuf {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/run/{name}.c"));
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(output);
    let mut cc = Command::new("cc");
    cc.args(["-O2", "-pthread", "-Wall"])
        .args(flags)
        .arg(source);
    succeed(cc.arg("-o").arg(&program));
    program
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

#[track_caller]
fn succeed(command: &mut Command) -> Output {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
    output
}

/// Bytes in which a misplaced block shows.
fn noise(bytes: u64) -> Vec<u8> {
    let byte = |index: u64| (index.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8;
    (0..bytes).map(byte).collect()
}

impl Rig {
    /// `ibis run` in the managed directory, up to the program.
    fn run(&self, job: &str, options: &[&str]) -> Command {
        library();
        let mut command = self.ibis("run");
        command.args(["--job", job]).args(options).arg("--");
        command.current_dir(self.path(""));
        command
    }

    /// Runs a script that has to succeed in silence on stderr, and returns its stdout.
    #[track_caller]
    fn shell(&self, job: &str, script: &str) -> String {
        let output = succeed(self.run(job, &[]).args(["sh", "-ec", script]));
        assert_eq!(text(&output.stderr), "");
        text(&output.stdout)
    }

    fn put(&self, name: &str, bytes: u64) {
        fs::write(self.path(name), noise(bytes)).unwrap();
    }

    #[track_caller]
    fn assert_holds(&self, name: &str, bytes: u64) {
        assert!(fs::read(self.path(name)).unwrap() == noise(bytes), "{name}");
    }

    fn served(&self, job: &str) -> (u64, u64) {
        let tenant = format!("tenant=\"{job}\"");
        let bytes = |direction| self.metric("ibis_served_bytes_total", &[&tenant, direction]);
        (bytes("direction=\"read\""), bytes("direction=\"write\""))
    }

    /// The job was charged exactly so much, once the agent has heard its last reports.
    #[track_caller]
    fn assert_served(&self, job: &str, read: u64, written: u64) {
        let deadline = Instant::now() + Duration::from_secs(10);
        let tenant = format!("tenant=\"{job}\"");
        let settled =
            || self.served(job) == (read, written) && self.metric("ibis_streams", &[&tenant]) == 0;
        while !settled() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(20));
        }
        assert_eq!(self.served(job), (read, written), "{job}");
        assert_eq!(self.metric("ibis_streams", &[&tenant]), 0, "{job}");
    }
}
