//! An emulated machine with modelled disks, booted once for many trials.

pub mod compare;
mod image;
pub mod inside;
pub mod model;
mod nbd;
pub mod sick;
mod store;
mod tuning;

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    path::{Path, PathBuf},
    process::Stdio,
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::{
    figures::{self, Figures},
    progress,
    system::{self, Process, Tool},
    trial::{Outcome, Trial},
};
use model::{Busy, Model, Spec};
use nbd::{Server, State};
use store::Store;

const QEMU: Tool = Tool("qemu-system-x86_64", "qemu-system-x86");
/// On the kernel's command line, so that the guest's half never runs on a real machine.
const GUEST_MARK: &str = "ibis_bench_guest=1";
const V1_MARK: &str = "ibis_bench_blkio=1";
const CPU_BOUND_PERCENT: f64 = 85.0;
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Disk {
    Hard,
    Ssd,
    HardXfs,
}

impl Disk {
    const ALL: [Self; 3] = [Self::Hard, Self::Ssd, Self::HardXfs];

    pub fn name(self) -> &'static str {
        ["hdd", "ssd", "hdd-xfs"][self as usize]
    }

    fn device(self) -> &'static str {
        ["vda", "vdb", "vdc"][self as usize]
    }

    pub fn spec(self) -> Spec {
        if self == Self::Ssd {
            model::SSD
        } else {
            model::HARD_DISK
        }
    }

    fn cached(self) -> Result<PathBuf> {
        Ok(image::cache()?.join(format!("{}.sectors", self.name())))
    }
}

/// Where the I/O controller is. It is chosen at boot: once a group has used the controller, the
/// kernel may hold it there long after the group is gone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum IoHierarchy {
    V1,
    V2,
}

#[derive(Serialize, Deserialize)]
enum Order {
    Format(Disk),
    Mount(Disk),
    Run(Disk, Trial),
    Compare(compare::Weights, u32),
    Check(sick::Check),
    /// A disk is now as the guest asked.
    Proceed,
}

#[derive(Serialize, Deserialize)]
enum Answer {
    Ready { kernel: String },
    Mark,
    Set(Disk, sick::Condition),
    Done(Outcome),
    Table(String),
    Failed(String),
}

/// With the ends of its logs.
#[derive(Debug, thiserror::Error)]
#[error("the guest ended{0}")]
struct Ended(String);

pub struct Guest {
    qemu: Process,
    answers: mpsc::Receiver<String>,
    disks: Vec<Server>,
    logs: [PathBuf; 2],
    pub kernel: String,
}

pub fn require_tools() -> Result<()> {
    ensure!(
        cfg!(target_arch = "x86_64"),
        "the guest runs this machine's programs, so it needs x86-64"
    );
    system::require(&[&[QEMU], &image::TOOLS[..]].concat())
}

impl Guest {
    pub fn boot(dist: Option<&Path>, scratch: &Path, hierarchy: IoHierarchy) -> Result<Self> {
        let (mut guest, blank) = Self::start(dist, scratch, hierarchy)?;
        blank.into_iter().try_for_each(|disk| guest.format(disk))?;
        for disk in Disk::ALL {
            guest.order(&Order::Mount(disk))?;
            guest.answer(PATIENCE)?;
        }
        Ok(guest)
    }

    /// With nothing mounted. Also returns the disks that have no image yet.
    fn start(
        dist: Option<&Path>,
        scratch: &Path,
        hierarchy: IoHierarchy,
    ) -> Result<(Self, Vec<Disk>)> {
        let start = || Self::start_once(dist, scratch, hierarchy);
        // Now and then an emulated CPU trips over code that the other patches while Linux boots.
        start().or_else(|error| match error.is::<Ended>() {
            true => start(),
            false => Err(error),
        })
    }

    fn start_once(
        dist: Option<&Path>,
        scratch: &Path,
        hierarchy: IoHierarchy,
    ) -> Result<(Self, Vec<Disk>)> {
        let kernel = image::kernel()?;
        progress("Booting the guest");
        let logs = ["console.log", "qemu.log"].map(|name| scratch.join(name));
        let mut qemu = QEMU.command()?;
        qemu.args("-accel tcg -m 2048 -smp 2 -nodefaults -display none -no-reboot".split(' '));
        qemu.args(
            "-serial file:console.log -chardev stdio,id=orders,signal=off -serial chardev:orders"
                .split(' '),
        );
        qemu.arg("-kernel").arg(kernel.join("vmlinuz"));
        qemu.arg("-initrd")
            .arg(image::pack(&kernel, dist, scratch)?);
        // Zeroing each new page would only cost the emulated CPU.
        let options = "console=ttyS0 quiet panic=-1 mitigations=off init_on_alloc=0 tsc=reliable";
        let v1 = if hierarchy == IoHierarchy::V1 {
            V1_MARK
        } else {
            ""
        };
        qemu.args(["-append", &format!("{options} {GUEST_MARK} {v1}")]);
        let (mut disks, mut blank) = (Vec::new(), Vec::new());
        for disk in Disk::ALL {
            let (name, file) = (disk.name(), disk.cached()?);
            let store = fs::read(&file)
                .ok()
                .and_then(|bytes| Store::from_bytes(&bytes).ok());
            blank.extend(store.is_none().then_some(disk));
            let state = State {
                model: Model::new(disk.spec()),
                store: store.unwrap_or_default(),
                has_bad_sectors: false,
                is_hung: false,
            };
            disks.push(Server::start(&scratch.join(name), state)?);
            let drive = format!(
                "file=nbd+unix:///?socket={name},format=raw,if=none,id={name},detect-zeroes=on"
            );
            // QEMU would otherwise sort and merge requests, which is the schedulers' work.
            let device =
                format!("virtio-blk-pci,drive={name},num-queues=1,request-merging=off,discard=off");
            qemu.args(["-drive", &drive, "-device", &device]);
        }
        qemu.current_dir(scratch)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut qemu = Process::spawn(qemu.stderr(File::create(&logs[1])?))?;
        let lines = BufReader::new(qemu.0.stdout.take().context("no pipe")?).lines();
        let (sender, answers) = mpsc::channel();
        thread::spawn(move || {
            lines
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });

        let mut guest = Self {
            qemu,
            answers,
            disks,
            logs,
            kernel: String::new(),
        };
        if let Answer::Ready { kernel } = guest.answer(PATIENCE)? {
            guest.kernel = kernel;
        }
        Ok((guest, blank))
    }

    fn format(&mut self, disk: Disk) -> Result<()> {
        progress(format_args!("Preparing the {} image, once", disk.name()));
        self.order(&Order::Format(disk))?;
        self.answer(PATIENCE)?;
        let mut file = tempfile::NamedTempFile::new_in(image::cache()?)?;
        file.write_all(&self.disks[disk as usize].state().store.to_bytes())?;
        file.persist(disk.cached()?)?;
        Ok(())
    }

    pub fn run(&mut self, disk: Disk, trial: &Trial) -> Result<Figures> {
        let server = self.disks[disk as usize].clone();
        server.state().model.timed = true;
        self.order(&Order::Run(disk, trial.clone()))?;
        let mut marks = Vec::new();
        let outcome = loop {
            match self.answer(PATIENCE + Duration::from_secs_f64(trial.seconds))? {
                Answer::Done(outcome) => break outcome,
                _ => marks.push((Instant::now(), server.state().model.busy)),
            }
            // What is still dirty when the interval ends drains at once.
            server.state().model.timed = marks.len() < 2;
        };
        let [(start, before), (end, after)] = marks[..] else {
            bail!("the guest did not mark its interval");
        };
        let spent = |on: fn(Busy) -> f64| on(after) - on(before);
        let busy = spent(|it| it.small_reads + it.large_reads + it.writes).max(f64::MIN_POSITIVE);
        let available = (end - start).as_secs_f64() * f64::from(disk.spec().channels);
        let mut figures = figures::of(trial, &outcome);
        figures.extend(figures::named([
            ("busy_percent", 100.0 * busy / available),
            (
                "large_read_time_percent",
                100.0 * spent(|it| it.large_reads) / busy,
            ),
        ]));
        if figures.get("cpu_percent") > Some(&CPU_BOUND_PERCENT) {
            progress(
                "Warning: the guest's CPU, not its disk, limited the next result. Is the machine idle?",
            );
        }
        Ok(figures)
    }

    pub fn compare(&mut self, weights: compare::Weights, rounds: u32) -> Result<String> {
        self.disks[Disk::Hard as usize].state().model.timed = true;
        self.order(&Order::Compare(weights, rounds))?;
        match self.answer(PATIENCE * rounds)? {
            Answer::Table(table) => Ok(table),
            _ => bail!("the guest sent no table"),
        }
    }

    fn order(&mut self, order: &Order) -> Result<()> {
        let input = self.qemu.0.stdin.as_mut().context("no pipe")?;
        Ok(writeln!(input, "{}", serde_json::to_string(order)?)?)
    }

    fn answer(&self, limit: Duration) -> Result<Answer> {
        let start = Instant::now();
        let logs = || String::from_iter(self.logs.iter().map(|log| system::tail(log)));
        let line = loop {
            ensure!(ibis_lab::caught_signal().is_none(), "interrupted");
            ensure!(
                start.elapsed() < limit,
                "the guest does not answer{}",
                logs()
            );
            match self.answers.recv_timeout(Duration::from_millis(100)) {
                Ok(line) => break line,
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => bail!(Ended(logs())),
            }
        };
        match serde_json::from_str(&line).with_context(|| format!("the guest said {line:.200}"))? {
            Answer::Failed(why) => bail!("in the guest: {why}{}", logs()),
            answer => Ok(answer),
        }
    }
}
