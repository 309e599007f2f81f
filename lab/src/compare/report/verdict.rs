//! Whether the jobs fought over the disks. If not, no arm could have helped.

use super::summary::{Row, number};
use crate::MIB;
use crate::compare::results::Results;

const FULL_BUSY_PERCENT: f64 = 90.0;
/// Seeks keep a hard disk well below its sequential speed, so this is only a second sign.
const FULL_SHARE_OF_SPEED: f64 = 0.8;
const FULL_CPU_PERCENT: f64 = 85.0;
const LEAST_SLOWDOWN_PERCENT: f64 = 10.0;

/// Judges by `baseline`, the arm with nothing to hold the hog.
pub(super) fn judge(results: &Results, baseline: &Row) -> (Option<bool>, String) {
    let label = baseline.arm.label();
    let unknown = |why: &str| {
        let text = format!("It is NOT KNOWN whether the disk was the bottleneck: {why}.");
        (None, text)
    };
    let Some(slowdown) = baseline.slowdown_percent else {
        return unknown(&format!("that takes a good run of Alone and of {label}"));
    };
    if results.subject.is_metadata {
        let slowdown = number(slowdown.median, 0);
        let text = format!(
            "These jobs compete for the NameNode, so the disks are not judged. Beside the hog \
             ({label}), the victim's slowdown was {slowdown}%."
        );
        return (None, text);
    }
    let (Some(busy), Some(cpu), Some(total)) = (
        baseline.disk_busy_percent,
        baseline.cpu_busy_percent,
        baseline.total_mib_per_second,
    ) else {
        return unknown("Hadoop's directories are on no disk that has counters");
    };
    let near_its_speed = results.lab_disk.is_some_and(|disk| {
        total.median >= FULL_SHARE_OF_SPEED * disk.bytes_per_second as f64 / MIB as f64
    });
    let doubts = [
        (
            busy.median < FULL_BUSY_PERCENT && !near_its_speed,
            "the disks had time to spare",
        ),
        (cpu.median >= FULL_CPU_PERCENT, "the CPUs were full"),
        (
            slowdown.median < LEAST_SLOWDOWN_PERCENT,
            "the hog hardly slowed the victim",
        ),
    ];
    let doubts = Vec::from_iter(doubts.iter().filter(|it| it.0).map(|it| it.1));
    let [busy, cpu, slowdown] = [busy, cpu, slowdown].map(|it| number(it.median, 0));
    let evidence = format!(
        "Beside the hog ({label}), the busiest disk was {busy}% busy, its node's CPUs were {cpu}% \
         busy, and the victim's slowdown was {slowdown}%."
    );
    let text = match doubts.is_empty() {
        true => format!("The disk was the bottleneck. {evidence}"),
        false => format!(
            "The disk was NOT the bottleneck: {}. So these figures do not show what IBIS or \
             cgroups can do. {evidence}",
            doubts.join(", and ")
        ),
    };
    (Some(doubts.is_empty()), text)
}
