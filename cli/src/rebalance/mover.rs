//! The JVM that speaks to HDFS for us: the shim's `org.ibis.shim.mover.Mover`.

use std::{
    collections::VecDeque,
    env,
    ffi::{OsStr, OsString},
    io::{self, BufRead, BufReader, ErrorKind, Read, Write},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, Stdio},
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ibis_settings::shim_jar;
use rustix::process::{Pid, Signal, kill_process_group};

use super::stop::Stop;
use crate::{show::printable, wiring::own_dist};

const CLASS: &str = "org.ibis.shim.mover.Mover";
/// Starts each of its lines, and holds their version.
const PREFIX: &str = "ibis-mover-1\t";
/// Longer than Hadoop's clients take to fail over to another NameNode.
const SILENCE: Duration = Duration::from_secs(600);
const POLL: Duration = Duration::from_millis(100);
const FINISH_WITHIN: Duration = Duration::from_secs(5);
const LAST_WORDS: usize = 5;

pub type Fields = Vec<String>;

pub struct Launch<'a> {
    pub conf_dir: Option<&'a Path>,
    pub namenode: Option<&'a str>,
    pub class_path: Option<&'a str>,
    pub java: Option<&'a Path>,
    /// Whether it takes the balancer's lock.
    pub moves: bool,
}

impl Launch<'_> {
    fn command(&self, jar: &str) -> Result<Command> {
        let in_home = |variable, program: &str| {
            let home = env::var_os(variable).filter(|home| !home.is_empty());
            let file = home.map(|home| Path::new(&home).join("bin").join(program));
            file.filter(|it| it.exists()).unwrap_or(program.into())
        };
        let mut command;
        if let Some(class_path) = self.class_path {
            let java = self.java.map(Path::to_owned);
            command = Command::new(java.unwrap_or_else(|| in_home("JAVA_HOME", "java")));
            let first = self.conf_dir.into_iter().chain([Path::new(jar)]);
            let entries = class_path.split([':', '\n']).map(str::trim);
            let entries = entries.filter(|it| !it.is_empty()).map(Path::new);
            // Java expands the wildcards.
            command.env("CLASSPATH", env::join_paths(first.chain(entries))?);
        } else {
            command = Command::new(in_home("HADOOP_HOME", "hadoop"));
            let others = env::var_os("HADOOP_CLASSPATH").filter(|it| !it.is_empty());
            let entries = [OsString::from(jar)].into_iter().chain(others);
            command.env(
                "HADOOP_CLASSPATH",
                Vec::from_iter(entries).join(OsStr::new(":")),
            );
            if let Some(dir) = self.conf_dir {
                command.env("HADOOP_CONF_DIR", std::path::absolute(dir)?);
            }
        }
        command.args([CLASS, if self.moves { "move" } else { "look" }]);
        command.args(self.namenode);
        Ok(command)
    }
}

/// It ends when its input does, and so does not outlive us by more than its last moves.
pub struct Mover {
    child: Child,
    lines: Receiver<String>,
    /// The last lines that were not for us.
    noise: VecDeque<String>,
    stop: Stop,
    is_connected: bool,
}

impl Mover {
    pub fn start(launch: &Launch, stop: &Stop) -> Result<Self> {
        let mut command = launch.command(&shim_jar(&own_dist()?)?)?;
        // Ctrl-C is for us alone, so that the moves under way are seen to their end.
        command.process_group(0).stdin(Stdio::piped());
        let spawned = command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = spawned.spawn().map_err(|error| {
            let hint = match (error.kind(), launch.class_path) {
                (ErrorKind::NotFound, None) => "; set HADOOP_HOME, or pass --class-path",
                (ErrorKind::NotFound, Some(_)) => "; set JAVA_HOME, or pass --java",
                _ => "",
            };
            anyhow!("cannot run {:?}: {error}{hint}", command.get_program())
        })?;
        let (sender, lines) = mpsc::channel();
        forward(child.stdout.take().context("no pipe")?, sender.clone())?;
        forward(child.stderr.take().context("no pipe")?, sender)?;
        let mut mover = Self {
            child,
            lines,
            noise: VecDeque::new(),
            stop: stop.clone(),
            is_connected: false,
        };
        mover.answer().context("cannot use HDFS")?;
        mover.is_connected = true;
        Ok(mover)
    }

    pub fn send(&mut self, fields: &[&str]) -> Result<()> {
        let line = fields.join("\t") + "\tend\n";
        let input = self.child.stdin.as_mut().context("the mover has ended")?;
        (input.write_all(line.as_bytes())).map_err(|_| self.obituary())
    }

    /// The lines of the answer. Not for while moves are under way.
    pub fn ask(&mut self, fields: &[&str]) -> Result<Vec<Fields>> {
        self.send(fields)?;
        self.answer()
    }

    fn answer(&mut self) -> Result<Vec<Fields>> {
        let (mut lines, mut heard) = (Vec::new(), Instant::now());
        loop {
            self.stop.check()?;
            let Some(fields) = self.receive()? else {
                let (seconds, said) = (SILENCE.as_secs(), self.last_words());
                ensure!(heard.elapsed() < SILENCE, "no answer for {seconds} s{said}");
                continue;
            };
            match fields[0].as_str() {
                "ok" => return Ok(lines),
                "error" => bail!("{}", printable(&fields[1..].join(" "))),
                _ => lines.push(fields),
            }
            heard = Instant::now();
        }
    }

    /// Its next line, if one comes in a moment.
    pub fn receive(&mut self) -> Result<Option<Fields>> {
        let line = match self.lines.recv_timeout(POLL) {
            Ok(line) => line,
            Err(RecvTimeoutError::Timeout) => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => return Err(self.obituary()),
        };
        if let Some((_, fields)) = line.split_once(PREFIX) {
            return Ok(Some(fields.split('\t').map(str::to_owned).collect()));
        }
        // Not the frames of a stack trace.
        if !line.starts_with('\t') && !line.is_empty() {
            self.noise.push_back(printable(&format!("{line:.300}")));
            self.noise
                .drain(..self.noise.len().saturating_sub(LAST_WORDS));
        }
        Ok(None)
    }

    /// Gives it time to let go of the lock, so that the next run finds it free.
    fn finish(&mut self) {
        drop(self.child.stdin.take());
        let began = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) && began.elapsed() < FINISH_WITHIN {
            thread::sleep(POLL / 5);
        }
    }

    fn last_words(&self) -> String {
        self.noise.iter().map(|it| format!("\n  {it}")).collect()
    }

    fn obituary(&self) -> anyhow::Error {
        anyhow!("the mover's JVM has ended{}", self.last_words())
    }
}

impl Drop for Mover {
    fn drop(&mut self) {
        // It reads no input while it waits for the NameNode. Java ends in good order on SIGTERM.
        if !self.is_connected && matches!(self.child.try_wait(), Ok(None)) {
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::TERM);
        }
        self.finish();
    }
}

fn forward(pipe: impl Read + Send + 'static, lines: Sender<String>) -> io::Result<()> {
    let body = move || {
        for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
            let _ = lines.send(String::from_utf8_lossy(&line).into_owned());
        }
    };
    thread::Builder::new().spawn(body).map(drop)
}
