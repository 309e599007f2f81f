//! What the modelled disks and the sockets did during one run, which explains its figure.

use std::{
    fs,
    ops::Range,
    time::{Duration, UNIX_EPOCH},
};

use anyhow::Result;
use ibis_lab::{MIB, pause};
use ibis_scheduler::twins::SLOT;

use super::disk::{Counts, ModelledDisk};

const PAUSE: Duration = Duration::from_millis(200);

struct Sample {
    /// By the wall clock.
    at: Duration,
    counts: Counts,
    queued_bytes: [u64; 2],
}

pub struct Trace(Vec<Sample>);

/// The disks' figures are each second's, for all of them together. The queues are the longest of any socket.
#[derive(Default, Clone, Copy)]
pub struct Span {
    pub sent_mib: f64,
    pub read_mib: f64,
    pub agents_mib: f64,
    pub seeks: f64,
    pub send_queue_mib: f64,
    pub receive_queue_mib: f64,
}

/// The longest send queue and the longest receive queue in the text of `/proc/net/tcp`.
fn longest_queues(table: &str) -> [u64; 2] {
    let queues = |line: &str| {
        let (send, receive) = line.split_whitespace().nth(4)?.split_once(':')?;
        let bytes = |hex| u64::from_str_radix(hex, 16).ok();
        Some([bytes(send)?, bytes(receive)?])
    };
    let sockets = table.lines().filter_map(queues);
    sockets.fold([0, 0], |most, it| [most[0].max(it[0]), most[1].max(it[1])])
}

impl Trace {
    /// Watches the disks, and the sockets in the network of that process.
    pub fn record(disks: &[ModelledDisk], process: u32, until: Duration) -> Result<Self> {
        let mut samples = Vec::new();
        loop {
            let (at, mut counts) = (UNIX_EPOCH.elapsed()?, Counts::default());
            disks.iter().try_for_each(|it| it.add_to(&mut counts))?;
            let table = fs::read_to_string(format!("/proc/{process}/net/tcp"))?;
            samples.push(Sample {
                at,
                counts,
                queued_bytes: longest_queues(&table),
            });
            if at >= until {
                return Ok(Self(samples));
            }
            pause(PAUSE.min(until - at))?;
        }
    }

    /// From the last sample before `time` to the last one within it.
    pub fn over(&self, time: Range<Duration>) -> Span {
        let last_before = |at: Duration| self.0.partition_point(|it| it.at <= at).saturating_sub(1);
        let samples = &self.0[last_before(time.start)..=last_before(time.end)];
        let [first, .., last] = samples else {
            return Span::default();
        };
        let seconds = (last.at - first.at).as_secs_f64();
        let rate = |place: usize| (last.counts[place] - first.counts[place]) as f64 / seconds;
        let longest = |place: usize| samples.iter().map(|it| it.queued_bytes[place]).max();
        let mib = MIB as f64;
        Span {
            sent_mib: rate(0) / mib,
            read_mib: rate(1) / mib,
            agents_mib: rate(2) / mib,
            seeks: rate(3),
            send_queue_mib: longest(0).unwrap_or(0) as f64 / mib,
            receive_queue_mib: longest(1).unwrap_or(0) as f64 / mib,
        }
    }

    /// A line for each slot of `time`.
    pub fn print(&self, time: Range<Duration>) {
        for second in (0..(time.end - time.start).as_secs()).step_by(SLOT.as_secs() as usize) {
            let start = time.start + Duration::from_secs(second);
            let span = self.over(start..start + SLOT);
            eprintln!(
                "  from {second:2} s: {:5.1} MiB/s sent, {:3.0} seeks/s; \
                 longest queues {:4.1} MiB to send, {:4.1} MiB received",
                span.sent_mib, span.seeks, span.send_queue_mib, span.receive_queue_mib
            );
        }
    }
}

#[test]
fn finds_the_longest_queues() {
    let table = "sl local_address rem_address st tx_queue rx_queue tr tm->when\n\
                 0: 0100007F:A001 0100007F:B001 01 00400000:00000010 00:00000000\n\
                 1: 0100007F:B001 0100007F:A001 01 00000000:02000000 00:00000000\n";
    assert_eq!(longest_queues(table), [4 * MIB, 32 * MIB]);
}
