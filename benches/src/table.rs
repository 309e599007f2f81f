//! Turns samples into a table of medians and ranges, each judged against its target.

use ibis_lab::MIB;

use crate::measure::{DISK_RATE, SPLIT_WEIGHTS, VICTIM_BYTES};
use crate::results::{Case, Results, Sample, System};

const ROUNDS_FOR_A_VERDICT: usize = 3;

#[derive(Debug, Clone, Copy)]
enum Target {
    AtLeast(f64),
    AtMost(f64),
    Within(f64),
}

impl Target {
    fn is_met_by(self, value: f64) -> bool {
        match self {
            Self::AtLeast(limit) => value >= limit,
            Self::AtMost(limit) => value <= limit,
            Self::Within(limit) => value.abs() <= limit,
        }
    }

    /// Rounds that disagree, or that spread wider than the target allows, settle nothing.
    fn verdict(self, sorted: &[f64]) -> &'static str {
        let met = sorted.iter().filter(|&&v| self.is_met_by(v)).count();
        let allowance = match self {
            Self::AtLeast(percent) => 100.0 - percent,
            Self::AtMost(limit) => limit,
            Self::Within(limit) => 2.0 * limit,
        };
        match met {
            _ if sorted.len() < ROUNDS_FOR_A_VERDICT => "too few rounds",
            0 => "**missed**",
            _ if met == sorted.len() && sorted[met - 1] - sorted[0] <= allowance => "met",
            _ => "unresolved",
        }
    }

    fn describe(self) -> String {
        match self {
            Self::AtLeast(limit) => format!("at least {limit}"),
            Self::AtMost(limit) => format!("at most {limit}"),
            Self::Within(limit) => format!("within ±{limit}"),
        }
    }
}

/// One line of the table. Each list has a value for each round, in rising order.
struct Row {
    label: String,
    stock: Vec<f64>,
    ibis: Vec<f64>,
    target: Option<Target>,
}

struct Table<'a> {
    samples: &'a [Sample],
    rows: Vec<Row>,
}

impl Table<'_> {
    /// Adds a row of `figure` over the samples of `case`. Stock runs serve for every `weight`.
    fn add(
        &mut self,
        label: String,
        (case, weight): (Case, Option<u32>),
        target: Option<Target>,
        figure: impl Fn(&Sample) -> Option<f64>,
    ) {
        let column = |system| {
            let wanted = |sample: &&Sample| {
                (sample.system, sample.case) == (system, case)
                    && (system == System::Stock || weight.is_none_or(|w| w == sample.weight))
            };
            sorted(self.samples.iter().filter(wanted).filter_map(&figure))
        };
        let (stock, ibis) = (column(System::Stock), column(System::Ibis));
        self.rows.push(Row {
            label,
            stock,
            ibis,
            target,
        });
    }

    fn add_victim(&mut self, name: &str, case: Case) {
        let (samples, of) = (self.samples, (case, None));
        let label = |what| format!("Reader at 32:1 beside {name}: {what}");
        let target = Some(Target::AtLeast(90.0));
        self.add(label("% of its rate alone on stock"), of, target, |s| {
            Some(100.0 * s.first_rate / stock_run(samples, s.round, Case::AloneRead)?.first_rate)
        });
        self.add(label("whole job, s"), of, None, |s| s.job_seconds);
        self.add(label("the hog, MiB/s"), of, None, |s| s.second_rate);
    }

    fn add_split(&mut self, name: &str, case: Case, weight: u32) {
        let (samples, of) = (self.samples, (case, Some(weight)));
        let label = |what| format!("Two {name} at {weight}:1: {what}");
        let ratio = |s: &Sample| Some(s.first_rate / s.second_rate?);
        self.add(label("ratio"), of, None, ratio);
        let target = Some(Target::Within(5.0));
        self.add(label("error of the ratio, %"), of, target, |s| {
            Some(100.0 * (ratio(with_ibis(s)?)? / f64::from(weight) - 1.0))
        });
        self.add(label("total, MiB/s"), of, None, |s| Some(s.device_rate));
        let target = Some(Target::AtLeast(95.0));
        self.add(label("total, % of stock"), of, target, |s| {
            Some(100.0 * with_ibis(s)?.device_rate / stock_run(samples, s.round, case)?.device_rate)
        });
    }

    fn add_alone(&mut self, name: &str, case: Case) {
        let (samples, of) = (self.samples, (case, None));
        let label = |what| format!("{name} alone: {what}");
        self.add(label("rate, MiB/s"), of, None, |s| Some(s.first_rate));
        self.add(label("whole job, s"), of, None, |s| s.job_seconds);
        let target = Some(Target::AtMost(3.0));
        self.add(label("whole job, % slower than stock"), of, target, |s| {
            let stock = stock_run(samples, s.round, case)?;
            Some(100.0 * (with_ibis(s)?.job_seconds? / stock.job_seconds? - 1.0))
        });
    }

    fn add_memory(&mut self) {
        let peak = |round: &[Sample]| {
            let peaks = round.iter().filter_map(|s| s.agent_peak_rss_mib);
            peaks.reduce(f64::max)
        };
        let rounds = self.samples.chunk_by(|a, b| a.round == b.round);
        self.rows.push(Row {
            label: "The agent's peak memory, MiB".to_owned(),
            stock: Vec::new(),
            ibis: sorted(rounds.filter_map(peak)),
            target: Some(Target::AtMost(30.0)),
        });
    }
}

fn with_ibis(sample: &Sample) -> Option<&Sample> {
    (sample.system == System::Ibis).then_some(sample)
}

fn stock_run(samples: &[Sample], round: u32, case: Case) -> Option<&Sample> {
    let wanted = (round, System::Stock, case);
    samples
        .iter()
        .find(|s| (s.round, s.system, s.case) == wanted)
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

fn median_and_range(sorted: &[f64]) -> String {
    let digits = |value: f64| if value.abs() < 10.0 { 2 } else { 1 };
    let show = |value: f64| format!("{value:.*}", digits(value));
    match sorted {
        [] => String::new(),
        [only] => show(*only),
        [low, .., high] => {
            let median = (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0;
            format!("{} ({} to {})", show(median), show(*low), show(*high))
        }
    }
}

pub fn to_markdown(results: &Results) -> String {
    let mut table = Table {
        samples: &results.samples,
        rows: Vec::new(),
    };
    table.add_victim("a six-map reader", Case::BesideReaders);
    table.add_victim("TeraGen", Case::BesideTeragen);
    for (name, case) in [("readers", Case::SplitRead), ("writers", Case::SplitWrite)] {
        for weight in SPLIT_WEIGHTS {
            table.add_split(name, case, weight);
        }
    }
    table.add_alone("A reader", Case::AloneRead);
    table.add_alone("A writer", Case::AloneWrite);
    table.add_memory();

    let mut text = format!(
        "Hadoop {} on a {} MiB/s disk; {} cores of {}; Linux {}. Lone jobs and victims move {} MiB. \
         Medians, with the range over the rounds ({}).\n\n\
         | Figure | Stock | IBIS | Target | Verdict |\n|---|---|---|---|---|\n",
        results.hadoop_version,
        DISK_RATE / MIB,
        results.cores,
        results.cpu,
        results.kernel,
        VICTIM_BYTES / MIB,
        results.samples.last().map_or(0, |sample| sample.round),
    );
    for row in table.rows {
        if row.stock.is_empty() && row.ibis.is_empty() {
            continue;
        }
        text += &format!(
            "| {} | {} | {} | {} | {} |\n",
            row.label,
            median_and_range(&row.stock),
            median_and_range(&row.ibis),
            row.target.map(Target::describe).unwrap_or_default(),
            row.target.map_or("", |target| target.verdict(&row.ibis)),
        );
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_three_close_rounds_on_one_side_of_the_target_give_a_verdict() {
        let slowdown = Target::AtMost(3.0);
        assert_eq!(slowdown.verdict(&[0.0, 1.0, 2.5]), "met");
        assert_eq!(slowdown.verdict(&[0.0, 1.0, 3.5]), "unresolved");
        assert_eq!(slowdown.verdict(&[-6.0, 0.0, 2.0]), "unresolved");
        assert_eq!(slowdown.verdict(&[4.0, 5.0, 9.0]), "**missed**");
        assert_eq!(slowdown.verdict(&[0.0, 0.0]), "too few rounds");
        assert_eq!(
            Target::Within(5.0).verdict(&[-9.0, -8.0, -7.0]),
            "**missed**"
        );
        assert_eq!(Target::AtLeast(90.0).verdict(&[91.0, 93.0, 99.0]), "met");
    }

    #[test]
    fn each_round_is_compared_with_its_own_stock_run() {
        let sample = |round, system, weight, first_rate, device_rate| Sample {
            round,
            system,
            case: Case::SplitRead,
            weight,
            first_rate,
            second_rate: Some(10.0),
            device_rate,
            interval_seconds: 12.0,
            cpu_percent: 10.0,
            job_seconds: None,
            agent_peak_rss_mib: None,
        };
        let mut results = Results::new("3.4.2", Vec::new());
        for (round, stock_total, heavy) in [(1, 50.0, 20.0), (2, 40.0, 20.4), (3, 80.0, 19.8)] {
            results.samples.extend([
                sample(round, System::Stock, 1, 10.0, stock_total),
                sample(round, System::Ibis, 2, heavy, 0.9 * stock_total),
                sample(round, System::Ibis, 8, 70.0, stock_total),
            ]);
        }
        let text = to_markdown(&results);
        for line in [
            "2:1: error of the ratio, % |  | 0.00 (-1.00 to 2.00) | within ±5 | met |",
            "2:1: total, % of stock |  | 90.0 (90.0 to 90.0) | at least 95 | **missed** |",
            "8:1: ratio | 1.00 (1.00 to 1.00) | 7.00 (7.00 to 7.00) |  |  |",
        ] {
            assert!(text.contains(line), "{line} is not in\n{text}");
        }
        assert!(!text.contains("writers"));
    }
}
