//! The table: a row for each pattern and disk, a column for each policy.

use super::{PolicyResults, Row, Run};
use crate::compare::{Spread, text::printable};

/// Policies this close to the fastest are as good.
const TIE_PERCENT: f64 = 98.0;
/// Where more tie, the choice is not worth spelling out.
const MOST_NAMED: usize = 3;

impl PolicyResults {
    /// The table, with what its reader has to know.
    pub fn table(&self) -> String {
        let line = |label: String, cells: Vec<String>, last: String| {
            let cells = [label].into_iter().chain(cells).chain([last]);
            Vec::from_iter(cells.map(|it| printable(&it).replace(['\n', '\t'], " ")))
        };
        let header = line("MiB/s".into(), self.policies.clone(), "Fastest".into());
        let mut lines = vec![header];
        for row in &self.rows {
            let cell = |rate: f64| format!("{rate:.*}", usize::from(rate < 99.95));
            let cells = row.rates().into_iter().map(cell).collect();
            let label = format!("{:4} {}", row.disk, row.pattern);
            lines.push(line(label, cells, self.fastest(row)));
        }
        let mut footer =
            |label: &str, decimals: usize, of: fn(&Row) -> Vec<f64>, worse: fn(f64, f64) -> f64| {
                let worst =
                    |column: usize| self.rows.iter().map(|row| of(row)[column]).reduce(worse);
                let cell = |column| format!("{:.decimals$}", worst(column).unwrap_or(0.0));
                let cells = (0..self.policies.len()).map(cell).collect();
                lines.push(line(label.to_owned(), cells, String::new()));
            };
        footer(
            "Worst, % of the fastest",
            0,
            Row::percents_of_best,
            f64::min,
        );
        let errors = |row: &Row| row.medians(|run| run.split_error_percent.abs());
        footer("Worst error of the split, %", 1, errors, f64::max);
        let calls = |row: &Row| row.medians(|run| run.longest_call_seconds);
        footer("Longest call, s", 1, calls, f64::max);
        format!("{}\n{}", align(&lines), self.notes())
    }

    fn fastest(&self, row: &Row) -> String {
        let scored = self.policies.iter().zip(row.percents_of_best());
        let ties = scored.filter(|&(_, percent)| percent >= TIE_PERCENT);
        let names = Vec::from_iter(ties.map(|(name, _)| name.as_str()));
        match names.len() {
            ..=MOST_NAMED => names.join(", "),
            count => format!("{} and {} more", names[0], count - 1),
        }
    }

    fn notes(&self) -> String {
        let cells = || self.rows.iter().flat_map(|row| &row.runs);
        let spread = |runs: &Vec<Run>| Spread::of(runs.iter().map(|run| run.mib_per_second));
        let ranges = (cells().filter_map(spread)).map(|it| (it.most - it.least) / it.median);
        let ranges = Spread::of(ranges.filter(|it| it.is_finite()).map(|it| 100.0 * it));
        let (usual, widest) = ranges.map_or((0.0, 0.0), |it| (it.median, it.most));
        format!(
            "- These figures are simulated. Two jobs of 16 processes each ask for 2:1.\n\
             - Each is the median of {} seeds, whose range is {usual:.1}% of it as a rule, and at most {widest:.1}%.\n\
             - Only sfq-d2 adapts its depth. The others run at 2, which is half of the SSD's channels.\n\
             - The modelled disks have no cache, reorder nothing, and seek for any gap. Real ones gain less from ordering.\n",
            cells().map(Vec::len).min().unwrap_or(0),
        )
    }
}

/// The first and last columns are words, and the rest figures.
fn align(lines: &[Vec<String>]) -> String {
    let width = |column: usize| lines.iter().map(|it| it[column].chars().count()).max();
    let render = |line: &Vec<String>| {
        let cells = line.iter().enumerate().map(|(column, cell)| {
            let width = width(column).unwrap_or(0).min(usize::from(u8::MAX));
            match column == 0 || column == line.len() - 1 {
                true => format!("  {cell:width$}"),
                false => format!("  {cell:>width$}"),
            }
        });
        String::from_iter(cells).trim_end().to_owned() + "\n"
    };
    lines.iter().map(render).collect()
}
