//! Bar charts of medians, with a whisker for the range.

use anyhow::Result;
use plotters::{
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

use super::series::{Series, number, split_ratio};
use crate::{
    cases::{self, DEPTHS, DIRECTIONS, MODELS, RATIOS, split_name, verb},
    results::Results,
    trial::Arm,
};

/// Distinct for readers who confuse red and green. IBIS, or its adaptive depth, comes last.
const COLOURS: [RGBColor; 5] = [
    RGBColor(170, 170, 170),
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 114, 178),
];
const BAR_WIDTH: f64 = 0.17;

pub struct Plot {
    pub file: &'static str,
    title: &'static str,
    legend: [String; 5],
    groups: Vec<(String, [Series; 5])>,
}

pub fn all(results: &Results) -> Vec<Plot> {
    let by_arm = |file, title, groups| Plot {
        file,
        title,
        legend: Arm::ALL.map(|arm| arm.name().to_owned()),
        groups,
    };
    let split = |figure: &dyn Fn(&str, Arm, u32) -> Series| {
        let loads = DIRECTIONS
            .into_iter()
            .flat_map(|direction| RATIOS.map(|ratio| (direction, ratio)));
        Vec::from_iter(loads.map(|(direction, ratio)| {
            let bars = Arm::ALL.map(|arm| figure(&split_name(direction, ratio, arm), arm, ratio));
            (format!("{}s, {ratio}:1", verb(direction)), bars)
        }))
    };
    let group = |label: &str, run, figure| {
        (
            label.to_owned(),
            Arm::ALL.map(|arm| Series::of(results, run, arm, figure)),
        )
    };
    let [a, b, c, d] = DEPTHS.map(Some);
    let depths = [a, b, c, d, None];
    let depth_groups = MODELS.into_iter().flat_map(|disk| {
        let runs = depths.map(|depth| cases::depth_name(disk, depth));
        [
            (
                format!("{}: total, MiB/s", disk.name()),
                runs.each_ref()
                    .map(|run| Series::of(results, run, Arm::Ibis, "total")),
            ),
            (
                format!("{}: ratio, % of that asked", disk.name()),
                runs.each_ref()
                    .map(|run| of_asked(results, run, Arm::Ibis, cases::RATIO)),
            ),
        ]
    });
    let time = "large_read_time_percent";
    let mut plots = vec![
        by_arm(
            "split",
            "One stream against six: ratio, % of that asked",
            split(&|run, arm, ratio| of_asked(results, run, arm, ratio)),
        ),
        by_arm(
            "total",
            "One stream against six: total, MiB/s",
            split(&|run, arm, _| Series::of(results, run, arm, "total")),
        ),
        by_arm(
            "latency",
            "Paced 4 KiB reads beside six streams",
            vec![
                group("p99, ms", "latency", "p99_ms"),
                group("streams, MiB/s", "latency", "job1"),
            ],
        ),
        by_arm(
            "device-time",
            "A reader's share of device time at 1:1, %",
            vec![
                group("beside a seeky job", "seeky", time),
                group("beside 16 writers", "scenario-4", time),
            ],
        ),
        Plot {
            file: "depth",
            title: "Fixed and adaptive depth",
            legend: depths
                .map(|depth| depth.map_or("adaptive".to_owned(), |depth| format!("depth {depth}"))),
            groups: depth_groups.collect(),
        },
    ];
    plots.retain(|plot| plot.highest().is_some());
    plots
}

fn of_asked(results: &Results, run: &str, arm: Arm, ratio: u32) -> Series {
    split_ratio(results, run, arm).map(|got| 100.0 * got / f64::from(ratio))
}

fn drawable(series: &Series) -> Option<[f64; 3]> {
    series
        .summary()
        .filter(|values| values.iter().all(|value| value.is_finite()))
}

impl Plot {
    fn highest(&self) -> Option<f64> {
        let bars = self.groups.iter().flat_map(|(_, bars)| bars);
        bars.filter_map(drawable)
            .map(|[_, _, highest]| highest)
            .reduce(f64::max)
    }

    pub fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, (960, 400)).into_drawing_area();
        area.fill(&WHITE)?;
        let top = 1.12 * self.highest().unwrap_or_default().max(1.0);
        let mut chart = ChartBuilder::on(&area)
            .caption(self.title, ("sans-serif", 22))
            .margin(12)
            .margin_bottom(64)
            .y_label_area_size(48)
            .build_cartesian_2d(0.0..self.groups.len() as f64, 0.0..top)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .y_labels(6)
            .draw()?;
        let text = |size, at| TextStyle::from(("sans-serif", size)).pos(Pos::new(HPos::Center, at));
        for (index, (label, bars)) in self.groups.iter().enumerate() {
            let middle = index as f64 + 0.5;
            let (x, y) = chart.backend_coord(&(middle, 0.0));
            area.draw_text(label, &text(16, VPos::Top), (x, y + 8))?;
            for (slot, series) in bars.iter().enumerate() {
                let Some([lowest, median, highest]) = drawable(series) else {
                    continue;
                };
                let x = middle + (slot as f64 - 2.0) * BAR_WIDTH;
                let corners = [(x - 0.45 * BAR_WIDTH, 0.0), (x + 0.45 * BAR_WIDTH, median)];
                let bars = chart.plotting_area();
                bars.draw(&Rectangle::new(corners, COLOURS[slot].filled()))?;
                bars.draw(&PathElement::new([(x, lowest), (x, highest)], BLACK))?;
                bars.draw(&Text::new(
                    number(median),
                    (x, highest + top / 100.0),
                    text(12, VPos::Bottom),
                ))?;
            }
        }
        for ((name, colour), x) in self.legend.iter().zip(COLOURS).zip((180..).step_by(135)) {
            area.draw(&Rectangle::new([(x, 372), (x + 12, 384)], colour.filled()))?;
            area.draw_text(name, &("sans-serif", 16).into(), (x + 18, 372))?;
        }
        area.present()?;
        drop((chart, area));
        Ok(svg)
    }
}
