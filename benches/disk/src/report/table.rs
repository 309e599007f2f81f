//! The table of targets.

use ibis_protocol::Direction;

use super::series::{
    Series,
    Target::{self, AtLeast, AtMost, Within},
    highest, number, split_ratio,
};
use crate::{
    cases::{self, DEPTHS, DIRECTIONS, MODELS, RATIO, RATIOS, STREAM_COUNTS, split_name, verb},
    host::{DISKS, Lone},
    patterns::{self, BASELINE, FAIR, ORDERING, Pattern},
    results::Results,
    trial::Arm,
};

struct Table<'a> {
    results: &'a Results,
    text: String,
}

impl Table<'_> {
    fn of(&self, run: &str, arm: Arm, figure: &str) -> Series {
        Series::of(self.results, run, arm, figure)
    }

    fn ibis(&self, run: &str, figure: &str) -> Series {
        self.of(run, Arm::Ibis, figure)
    }

    fn error(&self, run: &str, ratio: u32) -> Series {
        split_ratio(self.results, run, Arm::Ibis).map(|got| 100.0 * (got / f64::from(ratio) - 1.0))
    }

    fn row(&mut self, label: &str, series: Series, target: impl Into<Option<Target>>) {
        if let Some([lowest, median, highest]) = series.summary().map(|values| values.map(number)) {
            let (target, verdict) = target
                .into()
                .map(|it| (it.describe(), it.verdict(&series)))
                .unwrap_or_default();
            self.text +=
                &format!("| {label} | {median} | {lowest} to {highest} | {target} | {verdict} |\n");
        }
    }

    fn split(&mut self, direction: Direction, ratio: u32) {
        let label = format!("One against six, {}s, {ratio}:1", verb(direction));
        self.judge_split(&label, ratio, |arm| split_name(direction, ratio, arm));
    }

    fn judge_split(&mut self, label: &str, ratio: u32, run: impl Fn(Arm) -> String) {
        let error = self.error(&run(Arm::Ibis), ratio);
        self.row(
            &format!("{label}: error of the split, %"),
            error,
            Within(2.0),
        );
        let total = |&arm: &Arm| self.of(&run(arm), arm, "total");
        if let Some(best) = highest(Arm::PEERS, total) {
            let percent = total(&Arm::Ibis).percent_of(&total(&best));
            self.row(
                &format!("{label}: total, % of the best peer's ({})", best.name()),
                percent,
                AtLeast(98.0),
            );
        }
    }

    fn ssd(&mut self) {
        let label = format!("One against six on the SSD, reads, {RATIO}:1");
        self.judge_split(&label, RATIO, |_| "ssd".to_owned());
    }

    fn latency(&mut self) {
        let Some(best) = highest(Arm::PEERS, |&arm| {
            self.of("latency", arm, "p99_ms").map(|ms| -ms)
        }) else {
            return;
        };
        for (what, figure, target) in [
            ("p99", "p99_ms", AtMost(100.0)),
            ("streams' throughput", "job1", AtLeast(98.0)),
        ] {
            let label = format!(
                "Latency target: {what}, % of the quickest peer's ({})",
                best.name()
            );
            self.row(
                &label,
                self.ibis("latency", figure)
                    .percent_of(&self.of("latency", best, figure)),
                target,
            );
        }
    }

    fn small_beside_large(&mut self) {
        for (depth, target) in cases::SLOT_DEPTHS
            .into_iter()
            .zip([Some(AtLeast(3.0)), None])
        {
            for (who, figure, target) in [
                ("small requests'", "job0", target),
                ("streams'", "job1", None),
            ] {
                let rate = |by_size| self.ibis(&cases::slots_name(depth, by_size), figure);
                let label = format!(
                    "Small beside large, depth {depth}: {who} throughput, SFQ(D)+ over SFQ(D)"
                );
                self.row(
                    &label,
                    rate(true).zip(&rate(false), |plus, plain| plus / plain),
                    target,
                );
            }
        }
    }

    /// Each is judged against the fixed depth that is best at it.
    fn depth(&mut self) {
        for disk in MODELS {
            let total = |depth| self.ibis(&cases::depth_name(disk, depth), "total");
            let error = |depth| {
                self.error(&cases::depth_name(disk, depth), RATIO)
                    .map(f64::abs)
            };
            let fastest = highest(DEPTHS, |&depth| total(Some(depth)));
            let fairest = highest(DEPTHS, |&depth| error(Some(depth)).map(|error| -error));
            let Some((fast, fair)) = fastest.zip(fairest) else {
                continue;
            };
            let (percent, excess) = (
                total(None).percent_of(&total(fastest)),
                error(None).zip(&error(fairest), |a, b| a - b),
            );
            let label = format!("Adaptive depth, {}", disk.name());
            self.row(
                &format!("{label}: total, % of the fastest depth's ({fast})"),
                percent,
                AtLeast(97.0),
            );
            self.row(
                &format!("{label}: error of the split beyond the fairest depth's ({fair}), %"),
                excess,
                AtMost(3.0),
            );
        }
    }

    fn scenarios(&mut self) {
        let share = self.ibis("seeky", "large_read_time_percent");
        self.row(
            "A stream beside a seeky job, 1:1: its share of device time, points from 50%",
            share.map(|percent| percent - 50.0),
            Within(5.0),
        );
        let (run, label) = ("scenario-4", "One reader beside 16 writers");
        let share = self.ibis(run, "large_read_time_percent");
        self.row(
            &format!("{label}: its share of device time, points from 50%"),
            share.map(|percent| percent - 50.0),
            Within(5.0),
        );
        let dirty = self.ibis(run, "dirty_percent");
        self.row(
            &format!("{label}: peak dirty data, % of the kernel's background threshold"),
            dirty,
            AtMost(100.0),
        );
        let total = self
            .ibis(run, "total")
            .percent_of(&self.of(run, Arm::None, "total"));
        self.row(&format!("{label}: total, % of stock"), total, AtLeast(95.0));

        let stock = self.of(
            &split_name(Direction::Read, 1, Arm::None),
            Arm::None,
            "total",
        );
        for (way, _) in cases::PROFILE_ERRORS {
            let (run, label) = (
                format!("scenario-14/{way}"),
                format!("A profile 10 times too {way}"),
            );
            self.row(
                &format!("{label}: total, % of stock"),
                self.ibis(&run, "total").percent_of(&stock),
                AtLeast(90.0),
            );
            self.row(
                &format!("{label}: error of the split, %"),
                self.error(&run, cases::PROFILE_RATIO),
                Within(10.0),
            );
        }
        for (case, label) in [("xfs", "XFS"), ("memory-cap", "A tight memory cap")] {
            for verb in DIRECTIONS.map(verb) {
                let error = self.error(&format!("{case}/{verb}"), RATIO);
                self.row(
                    &format!("{label}, {verb}s, {RATIO}:1: error of the split, %"),
                    error,
                    Within(2.0),
                );
            }
        }
    }

    fn policies(&mut self) {
        let worst = self.ibis("churn", "worst_share_error");
        self.row(
            "Eight jobs that come and go: worst error of a share, %",
            worst,
            AtMost(5.0),
        );
        let percent = |run, mib| self.ibis(run, "job0").map(|rate| 100.0 * rate / mib as f64);
        let (limit, floor) = (
            percent("policies/limit", cases::LIMIT_MIB),
            percent("policies/minimum", cases::FLOOR_MIB),
        );
        self.row(
            "Limit: error of the rate, %",
            limit.map(|percent| percent - 100.0),
            Within(5.0),
        );
        self.row("Minimum rate: % of it received", floor, AtLeast(95.0));
        self.row(
            "Takeover from a lone job, s",
            self.ibis("policies/takeover", "takeover_s"),
            AtMost(1.0),
        );
    }

    /// What the jobs' calls moved, since the device's total includes readahead that nobody used.
    fn delivered(&self, pattern: &Pattern, policy: &str) -> Series {
        let rate = |job| self.ibis(&pattern.run_name(policy), job);
        rate("job0").zip(&rate("job1"), |heavy, light| heavy + light)
    }

    fn orders(&mut self) {
        for pattern in patterns::strided() {
            let rate = |policy: &&str| self.delivered(&pattern, policy);
            let policies = highest(ORDERING, rate).into_iter().chain(FAIR);
            let gains = policies.map(|it| (it, rate(&it).percent_of(&rate(&BASELINE))));
            for (policy, percent) in Vec::from_iter(gains) {
                let label = format!("{}: {policy}, % of {BASELINE}", pattern.name);
                self.row(
                    &label,
                    percent,
                    (policy != FAIR[0]).then_some(AtLeast(130.0)),
                );
            }
        }
        for (pattern, policy) in patterns::all()
            .iter()
            .flat_map(|it| FAIR.map(|policy| (it, policy)))
        {
            let rate = |policy: &&str| self.delivered(pattern, policy);
            let all = FAIR.into_iter().chain([BASELINE]).chain(ORDERING);
            let Some(best) = highest(all, rate) else {
                continue;
            };
            let label = format!("{}, {policy}", pattern.name);
            let percent = rate(&policy).percent_of(&rate(&best));
            self.row(
                &format!("{label}: % of the best policy ({best})"),
                percent,
                AtLeast(95.0),
            );
            let error = self.error(&pattern.run_name(policy), patterns::RATIO);
            self.row(
                &format!("{label}: error of the split, %"),
                error,
                Within(2.0),
            );
        }
    }

    fn costs(&mut self) {
        for lone in Lone::ALL {
            let label = format!("A lone job, {}: % of its speed without IBIS", lone.name());
            self.row(
                &label,
                self.ibis(&cases::overhead_name(lone), "percent"),
                AtLeast(98.0),
            );
            for (label, figure) in [
                ("The same by medians", "median_percent"),
                ("The same without IBIS on either side", "control_percent"),
            ] {
                self.row(label, self.ibis(&cases::overhead_name(lone), figure), None);
            }
        }
        for (what, figure, target) in [
            ("user seconds a GB", "user_s_per_gb", Some(AtMost(0.25))),
            ("system seconds a GB", "system_s_per_gb", None),
            ("MiB/s", "total", None),
        ] {
            // A run in which the agent stepped aside says nothing of this.
            let enforced = |value, enforcing| if enforcing > 0.0 { value } else { f64::NAN };
            let series = self
                .ibis("agent-cpu", figure)
                .zip(&self.ibis("agent-cpu", "enforcing"), enforced);
            self.row(
                &format!("The agent while enforcing: {what}"),
                series,
                target,
            );
        }
        self.row(
            "The agent while enforcing: error of the split, %",
            self.error("agent-cpu", 2),
            Within(2.0),
        );
        let total = |arm| self.of("agent-cpu", arm, "total");
        let percent = total(Arm::Ibis).percent_of(&total(Arm::None));
        self.row(
            "The agent while enforcing: total, % of stock",
            percent,
            None,
        );
        let [few, many] = STREAM_COUNTS.map(|streams| format!("scale/{streams}"));
        let opened = self.ibis(&many, "streams");
        let label = format!(
            "{DISKS} disks, {} streams",
            opened.median().unwrap_or_default()
        );
        let full = self.ibis(&many, "rss_mib").zip(&opened, |mib, opened| {
            mib * STREAM_COUNTS[1] as f64 / opened
        });
        self.row(
            &format!(
                "{label}: the agent's peak memory for each {} streams, MiB",
                STREAM_COUNTS[1]
            ),
            full,
            AtMost(64.0),
        );
        let growth = self
            .ibis(&many, "cpu_us_per_step")
            .percent_of(&self.ibis(&few, "cpu_us_per_step"));
        self.row(
            &format!("{label}: CPU a step, % of that with {}", STREAM_COUNTS[0]),
            growth,
            AtMost(100.0),
        );
    }
}

pub fn targets(results: &Results) -> String {
    let text = "| Case | Median | Range | Target | Verdict |\n|---|--:|--:|---|---|\n".to_owned();
    let mut table = Table { results, text };
    for direction in DIRECTIONS {
        RATIOS
            .into_iter()
            .for_each(|ratio| table.split(direction, ratio));
    }
    table.ssd();
    table.latency();
    table.small_beside_large();
    table.depth();
    table.scenarios();
    table.policies();
    table.orders();
    table.costs();
    table.text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{figures::named, results::Sample};

    #[test]
    fn the_total_is_judged_against_the_best_peer_even_one_without_weights() {
        let mut results = Results::default();
        for round in 1..=3 {
            for (arm, total) in [(Arm::Ibis, 54.0), (Arm::Bfq, 50.0), (Arm::MqDeadline, 60.0)] {
                let figures = named([("job0", 48.48), ("job1", 6.0), ("total", total)]);
                let run = split_name(Direction::Read, 8, arm);
                results.add(Sample {
                    run,
                    arm,
                    round,
                    conditions: String::new(),
                    figures,
                });
            }
        }
        let table = targets(&results);
        let rows = Vec::from_iter(table.lines().skip(2));
        assert_eq!(rows.len(), 2, "{table}");
        assert!(rows[0].ends_with("within ±2 | pass |"), "{table}");
        assert!(
            rows[1].ends_with("(mq-deadline) | 90.0 | 90.0 to 90.0 | at least 98 | **miss** |"),
            "{table}"
        );
    }
}
