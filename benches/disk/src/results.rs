//! The saved measurements, from which every report is made.

use std::{fs, io, path::Path};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::{figures::Figures, trial::Arm};

const VERSION: u32 = 1;
const FILE: &str = "disk.json";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sample {
    pub run: String,
    pub arm: Arm,
    pub round: u32,
    /// The machine, kernel, time scale and settings, in words.
    pub conditions: String,
    pub figures: Figures,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Results {
    version: u32,
    pub samples: Vec<Sample>,
}

impl Default for Results {
    fn default() -> Self {
        Self {
            version: VERSION,
            samples: Vec::new(),
        }
    }
}

impl Results {
    /// Empty if nothing was saved in `dir`.
    pub fn load(dir: &Path) -> Result<Self> {
        let path = dir.join(FILE);
        let unreadable = || {
            format!(
                "cannot read {}; move it away, or choose another --out",
                path.display()
            )
        };
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Self::default()),
            bytes => bytes.with_context(unreadable)?,
        };
        let results: Self = serde_json::from_slice(&bytes).with_context(unreadable)?;
        ensure!(
            results.version == VERSION,
            "{}: it has version {}, not {VERSION}",
            unreadable(),
            results.version
        );
        Ok(results)
    }

    pub fn save(&self, dir: &Path) -> Result<()> {
        let partial = dir.join("disk.json.partial");
        fs::write(&partial, serde_json::to_vec_pretty(self)?)?;
        Ok(fs::rename(partial, dir.join(FILE))?)
    }

    /// A first round replaces all older rounds of its run and arm, so that builds never mix.
    pub fn add(&mut self, sample: Sample) {
        self.samples.retain(|old| {
            (&old.run, old.arm) != (&sample.run, sample.arm) || old.round < sample.round
        });
        self.samples.push(sample);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rerun_replaces_only_its_own_run_and_arm() {
        let dir = tempfile::tempdir().unwrap();
        let (ibis, bfq) = (Arm::Ibis, Arm::Bfq);
        for (run, arm, round) in [
            ("a", ibis, 1),
            ("a", bfq, 1),
            ("b", ibis, 1),
            ("a", ibis, 2),
            ("a", ibis, 1),
        ] {
            let mut results = Results::load(dir.path()).unwrap();
            results.add(Sample {
                run: run.into(),
                arm,
                round,
                conditions: String::new(),
                figures: Figures::new(),
            });
            results.save(dir.path()).unwrap();
        }
        let samples = Results::load(dir.path()).unwrap().samples;
        let keys = Vec::from_iter(samples.iter().map(|it| (it.run.as_str(), it.arm, it.round)));
        assert_eq!(keys, [("a", bfq, 1), ("b", ibis, 1), ("a", ibis, 1)]);
    }
}
