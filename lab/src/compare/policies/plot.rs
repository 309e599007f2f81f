//! The plot: each policy's throughput as a part of the fastest's, for each pattern and disk.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::PolicyResults;
use crate::compare::text::printable;

const TITLE: &str = "Simulated throughput, % of the fastest policy's. Darker is worse";
const LEFT: i32 = 250;
const TOP: i32 = 62;
const CELL: (i32, i32) = (66, 24);

/// From nearly white at the fastest to orange at nothing.
fn shade(percent: f64) -> RGBColor {
    let loss = (1.0 - percent / 100.0).clamp(0.0, 1.0);
    let mix = |best: f64, worst: f64| (best + loss * (worst - best)) as u8;
    RGBColor(mix(240.0, 230.0), mix(246.0, 120.0), mix(250.0, 30.0))
}

pub(super) fn grid(results: &PolicyResults) -> Result<String> {
    let (columns, rows) = (results.policies.len() as i32, results.rows.len() as i32);
    let size = (LEFT + columns * CELL.0 + 8, TOP + rows * CELL.1 + 8);
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (size.0 as u32, size.1 as u32));
    let area = area.into_drawing_area();
    area.fill(&WHITE)?;
    let write = |text: &str, across, at| {
        let style = TextStyle::from(("sans-serif", 16)).pos(Pos::new(across, VPos::Center));
        area.draw_text(&printable(text), &style, at)
    };
    write(TITLE, HPos::Left, (8, 14))?;
    let lefts = || (LEFT..).step_by(CELL.0 as usize);
    for (policy, x) in results.policies.iter().zip(lefts()) {
        let parts = policy.rsplit('+').zip([TOP - 12, TOP - 28]);
        for (part, y) in parts {
            let joint = if y == TOP - 28 { " +" } else { "" };
            write(&format!("{part}{joint}"), HPos::Center, (x + CELL.0 / 2, y))?;
        }
    }
    for (row, y) in results.rows.iter().zip((TOP..).step_by(CELL.1 as usize)) {
        let middle = y + CELL.1 / 2;
        write(&row.disk, HPos::Left, (8, middle))?;
        write(&row.pattern, HPos::Left, (52, middle))?;
        for (percent, x) in row.percents_of_best().into_iter().zip(lefts()) {
            let corners = [(x + 1, y + 1), (x + CELL.0 - 1, y + CELL.1 - 1)];
            area.draw(&Rectangle::new(corners, shade(percent).filled()))?;
            let at = (x + CELL.0 / 2, middle);
            write(&format!("{percent:.0}"), HPos::Center, at)?;
        }
    }
    area.present()?;
    drop(area);
    Ok(svg)
}
