//! Turns samples into a table of medians and ranges, each judged against its target.

use ibis_lab::MIB;

use crate::case::Case;
use crate::results::{Results, Sample, System};

const ROUNDS_FOR_A_VERDICT: usize = 3;

#[derive(Debug, Clone, Copy)]
pub enum Target {
    None,
    /// A percentage.
    AtLeast(f64),
    AtMost(f64),
    Within(f64),
}

impl Target {
    /// Rounds that disagree, or that spread wider than the target allows, settle nothing.
    fn verdict(self, sorted: &[f64]) -> &'static str {
        let (good, allowance) = match self {
            Self::None => return "",
            Self::AtLeast(percent) => (percent..=f64::INFINITY, 100.0 - percent),
            Self::AtMost(limit) => (f64::NEG_INFINITY..=limit, limit),
            Self::Within(limit) => (-limit..=limit, 2.0 * limit),
        };
        let met = sorted.iter().filter(|value| good.contains(value)).count();
        match met {
            _ if sorted.len() < ROUNDS_FOR_A_VERDICT => "too few rounds",
            0 => "**missed**",
            _ if met == sorted.len() && sorted[met - 1] - sorted[0] <= allowance => "met",
            _ => "unresolved",
        }
    }

    fn describe(self) -> String {
        match self {
            Self::None => String::new(),
            Self::AtLeast(limit) => format!("at least {limit}"),
            Self::AtMost(limit) => format!("at most {limit}"),
            Self::Within(limit) => format!("within ±{limit}"),
        }
    }
}

/// One sample, from which the others of its round can be reached.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    sample: &'a Sample,
    all: &'a [Sample],
}

impl Run<'_> {
    pub fn get(self, figure: &str) -> Option<f64> {
        self.sample.figures.get(figure)
    }

    /// Itself, unless it ran on stock Hadoop.
    pub fn with_ibis(self) -> Option<Self> {
        (self.sample.system == System::Ibis).then_some(self)
    }

    /// The same case on stock Hadoop.
    pub fn stock(self) -> Option<Self> {
        self.find(System::Stock, self.sample.case)
    }

    /// Another case on the same system.
    pub fn of(self, case: &str) -> Option<Self> {
        self.find(self.sample.system, case)
    }

    /// Nothing for a run on stock Hadoop.
    pub fn percent_of_stock(self, figure: &str) -> Option<f64> {
        Some(100.0 * self.with_ibis()?.get(figure)? / self.stock()?.get(figure)?)
    }

    fn find(self, system: System, case: &str) -> Option<Self> {
        let wanted = (self.sample.round, system, case);
        let sample = (self.all.iter()).find(|s| (s.round, s.system, s.case) == wanted)?;
        Some(Self { sample, ..self })
    }
}

/// One line of the table. Each list has a value for each round, in rising order.
struct Row {
    label: String,
    stock: Vec<f64>,
    ibis: Vec<f64>,
    target: Target,
}

/// The table, while one case adds its rows.
pub struct Table<'a> {
    samples: &'a [Sample],
    case: &'static str,
    rows: Vec<Row>,
}

impl Table<'_> {
    /// Adds a row of `value` over the case's runs. The target is for those with IBIS.
    pub fn row(&mut self, label: String, target: Target, value: impl Fn(Run) -> Option<f64>) {
        let all = self.samples;
        let column = |system| {
            let samples = (all.iter()).filter(|s| (s.system, s.case) == (system, self.case));
            sorted(samples.filter_map(|sample| value(Run { sample, all })))
        };
        let (stock, ibis) = (column(System::Stock), column(System::Ibis));
        self.rows.push(Row {
            label,
            stock,
            ibis,
            target,
        });
    }

    /// Adds a row of one figure as it was measured, with no target.
    pub fn figure(&mut self, label: String, figure: &str) {
        self.row(label, Target::None, |run| run.get(figure));
    }

    fn add_memory(&mut self) {
        let peak = |round| {
            let samples = self.samples.iter().filter(|s| s.round == round);
            samples
                .filter_map(|s| s.agent_peak_rss_mib)
                .reduce(f64::max)
        };
        self.rows.push(Row {
            label: "The agent's peak memory, MiB".to_owned(),
            stock: Vec::new(),
            ibis: sorted((1..).map_while(peak)),
            target: Target::AtMost(30.0),
        });
    }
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

pub fn to_markdown(results: &Results, cases: &[&Case]) -> String {
    let mut table = Table {
        samples: &results.samples,
        case: "",
        rows: Vec::new(),
    };
    let mut rigs = Vec::new();
    for case in cases {
        table.case = case.name;
        (case.report)(&mut table);
        let rig = format!("{} at {} MiB/s", case.rig.name, case.rig.disk_rate / MIB);
        if !rigs.contains(&rig) {
            rigs.push(rig);
        }
    }
    table.add_memory();

    let mut text = format!(
        "Hadoop {} on slow disks ({}); {} cores of {}; Linux {}. Jobs run at {:.0}% of full size. \
         Medians, with the range over the rounds ({}).\n\n\
         | Figure | Stock | IBIS | Target | Verdict |\n|---|---|---|---|---|\n",
        results.hadoop_version,
        rigs.join("; "),
        results.cores,
        results.cpu,
        results.kernel,
        100.0 * results.scale,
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
            row.target.describe(),
            row.target.verdict(&row.ibis),
        );
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Figures;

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
        let sample = |round, system, splits: [(u32, f64, f64); 2]| Sample {
            round,
            system,
            case: "split-read",
            figures: splits.iter().fold(Figures::default(), |figures, split| {
                let (weight, heavy, total) = *split;
                figures
                    .with(format!("{weight}:1 heavy-rate"), heavy)
                    .with(format!("{weight}:1 light-rate"), 10.0)
                    .with(format!("{weight}:1 device-rate"), total)
            }),
            agent_peak_rss_mib: None,
        };
        let mut results = Results::new("3.4.2", Vec::new(), 1.0);
        for (round, total, heavy) in [(1, 50.0, 20.0), (2, 40.0, 20.4), (3, 80.0, 19.8)] {
            let with_ibis = [(2, heavy, 0.9 * total), (8, 70.0, total)];
            results.samples.extend([
                sample(round, System::Stock, [(2, 10.0, total), (8, 10.0, total)]),
                sample(round, System::Ibis, with_ibis),
            ]);
        }
        let text = to_markdown(&results, &crate::cases::needed_for(&[]));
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
