//! The signals that ask a run to end.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM},
    flag,
};

#[derive(Clone)]
pub struct Stop(Arc<AtomicUsize>);

impl Stop {
    /// The first signal is only noted. A second ends the process, which is as safe.
    pub fn on_signals() -> io::Result<Self> {
        let (caught, once) = (Arc::default(), Arc::<AtomicBool>::default());
        // Under `nohup` a hang-up is to be ignored.
        let signals = [SIGINT, SIGTERM].into_iter().chain(heeds(SIGHUP));
        for signal in signals {
            flag::register_conditional_shutdown(signal, 128 + signal, once.clone())?;
            flag::register(signal, once.clone())?;
            flag::register_usize(signal, Arc::clone(&caught), signal as usize)?;
        }
        Ok(Self(caught))
    }

    pub fn signal(&self) -> Option<u8> {
        Some(self.0.load(Relaxed) as u8).filter(|&signal| signal != 0)
    }

    pub fn check(&self) -> anyhow::Result<()> {
        anyhow::ensure!(self.signal().is_none(), "stopped");
        Ok(())
    }
}

/// `signal`, unless this process was started with it ignored.
fn heeds(signal: i32) -> Option<i32> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|it| it.strip_prefix("SigIgn:"));
    let ignored = ignored.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    (ignored.unwrap_or(0) >> (signal - 1) & 1 == 0).then_some(signal)
}
