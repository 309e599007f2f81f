//! The table of every arm's figures.

use super::series::{Series, number, split_ratio};
use crate::results::Results;

/// A row for each run and arm that counts jobs.
pub fn table(results: &Results) -> String {
    let mut text = "| Run | Arm | First job, MiB/s | Second job, MiB/s | Ratio | Total, MiB/s | Large reads, % of device time \
                    | p99, ms | CPU, % |\n|---|---|--:|--:|--:|--:|--:|--:|--:|\n"
        .to_owned();
    let samples = results
        .samples
        .iter()
        .filter(|it| it.figures.contains_key("job0"));
    let mut keys = Vec::from_iter(samples.map(|it| (&it.run, it.arm)));
    keys.sort_by_key(|&(run, arm)| (run, arm as u8));
    keys.dedup();
    for (run, arm) in keys {
        let mut cells = Vec::from(
            [
                "job0",
                "job1",
                "total",
                "large_read_time_percent",
                "p99_ms",
                "cpu_percent",
            ]
            .map(|figure| with_range(&Series::of(results, run, arm, figure))),
        );
        cells.insert(2, with_range(&split_ratio(results, run, arm)));
        text += &format!("| {run} | {} | {} |\n", arm.name(), cells.join(" | "));
    }
    text
}

fn with_range(series: &Series) -> String {
    match series.summary().map(|values| values.map(number)) {
        Some([lowest, median, highest]) if lowest != highest => {
            format!("{median} ({lowest} to {highest})")
        }
        Some([_, median, _]) => median,
        None => String::new(),
    }
}
