//! Tables and plots, made from saved results alone.

mod arms;
mod plots;
mod series;
mod table;

use std::{collections::BTreeSet, path::Path};

use anyhow::Result;

use crate::{results::Results, system};

/// Writes disk.md and the plots into `dir`, and returns the table of targets.
pub fn render(results: &Results, dir: &Path) -> Result<String> {
    let targets = table::targets(results);
    let mut page = format!("# Disk benchmarks\n\n## Targets\n\n{targets}\n## Plots\n\n");
    for plot in plots::all(results) {
        let file = format!("disk-{}.svg", plot.file);
        system::write(dir.join(&file), plot.to_svg()?)?;
        page += &format!("![{}]({file})\n\n", plot.file);
    }
    page += &format!(
        "## Every arm\n\n{}\n## Conditions\n\n",
        arms::table(results)
    );
    for conditions in BTreeSet::from_iter(results.samples.iter().map(|it| &it.conditions)) {
        let samples = results
            .samples
            .iter()
            .filter(|it| it.conditions == *conditions);
        let cases = BTreeSet::from_iter(samples.filter_map(|it| it.run.split('/').next()));
        page += &format!("- {}: {conditions}\n", Vec::from_iter(cases).join(", "));
    }
    system::write(dir.join("disk.md"), page)?;
    Ok(targets)
}
