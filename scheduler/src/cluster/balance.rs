//! Total service: one disk's weights, tilted by what its tenants get on other disks.
//!
//! DSFQ delays a tenant's start tags by its service elsewhere. Done in a lump each second, that
//! has every one of N disks repay the whole of a lead, and the cluster swings from one job to the
//! other. So the delay is spread over the tenant's requests, which is a lower weight, and each
//! disk repays only its own part of the difference.
//!
//! A tenant starts at `weight / disks`, which is exact if its service is even. Each round then
//! moves weight from those whose `total rate / weight` is high to those that wait with a low one.

/// Of its untilted weight: a tenant keeps this however far ahead it is.
const LEAST_TILT: f64 = 1.0 / 128.0;
/// A tilt may go below that and be paid back, so that bursts average out. This bounds the debt.
const DEEPEST_TILT: f64 = -1.0;
/// Or this much of all the disk's weights, since a light tenant's bursts are as large as any other's.
const DEEPEST_SHARE: f64 = -1.0 / 8.0;
const MEAN_OVER_ROUNDS: f64 = 5.0;
/// Weights span nine orders of magnitude, and so do levels.
const BISECTIONS: u32 = 48;

/// What a tenant's weight is multiplied by on one disk.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Tilt {
    now: Option<f64>,
    /// Of the factor, over the last few rounds of feedback.
    mean: Option<f64>,
}

impl Tilt {
    /// The factor.
    pub fn factor(self) -> f64 {
        self.now.map_or(1.0, |tilt| tilt.max(LEAST_TILT))
    }
}

/// A tenant's service on all disks, this one included.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Overall {
    /// Its disk time, in bytes.
    pub cost_per_s: f64,
    /// The disks that it uses.
    pub disks: u32,
    /// Those of them on which tenants take turns.
    pub contended_disks: u32,
    /// Whether it is on other nodes too.
    pub spans_nodes: bool,
    /// Whether its cap is what holds it back.
    pub capped: bool,
}

/// One of the tenants that compete for a disk.
#[derive(Debug)]
pub struct Rival<'a> {
    /// Its untilted weight.
    pub weight: f64,
    /// Its disk time here in the last round, in bytes.
    pub cost_per_s: f64,
    /// Whether it waited here.
    pub waiting: bool,
    /// Its service everywhere.
    pub overall: Overall,
    /// What is adjusted.
    pub tilt: &'a mut Tilt,
}

/// How far [`balance`] goes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Steering {
    /// No tilt.
    Off,
    /// By the number of each tenant's disks alone.
    Layout,
    /// Tilts stay about where they have been.
    Hold,
    /// This fraction of the measured difference is corrected in a round.
    Feedback(f64),
}

impl Rival<'_> {
    fn is_hungry(&self) -> bool {
        self.waiting && !self.overall.capped
    }

    fn even_tilt(&self) -> f64 {
        1.0 / f64::from(self.overall.disks.max(1))
    }

    /// This disk's part in correcting its total. Only contended disks correct anything, but what
    /// one of them holds back may slow the others too, as in a write pipeline.
    fn responsibility(&self) -> f64 {
        let Overall {
            disks,
            contended_disks,
            ..
        } = self.overall;
        2.0 / (f64::from(disks.max(1)) + f64::from(contended_disks.max(1)))
    }

    fn deepest_tilt(&self, deepest_weight: f64) -> f64 {
        DEEPEST_TILT.min(deepest_weight / self.weight)
    }

    fn tilted(&self) -> f64 {
        self.weight * self.tilt.factor()
    }
}

/// Adjusts the tilts on one contended disk, once a round. Their weights keep their sum.
pub fn balance(rivals: &mut [Rival<'_>], steering: Steering) {
    if matches!(steering, Steering::Off | Steering::Layout) {
        rivals.iter_mut().for_each(|it| *it.tilt = Tilt::default());
    }
    if steering == Steering::Off {
        return;
    }
    let own: f64 = rivals.iter().map(|it| it.weight).sum();
    let spans_nodes = rivals.iter().any(|it| it.overall.spans_nodes);
    let deepest_weight = if spans_nodes {
        DEEPEST_SHARE * own
    } else {
        0.0
    };
    if steering == Steering::Hold && spans_nodes {
        // The last round's tilt was an answer to that round's noise.
        for Rival { tilt, .. } in rivals.iter_mut() {
            tilt.now = tilt.mean.take().or(tilt.now);
        }
    }
    // A newcomer's first round was not served by its tilt, so it says nothing about it.
    let settled = rivals.iter().filter(|it| it.tilt.now.is_some()).count() > 1;
    seat_newcomers(rivals);
    if let (Steering::Feedback(gain), true) = (steering, settled) {
        correct(rivals, gain, deepest_weight);
    }
    let scale = own / rivals.iter().map(Rival::tilted).sum::<f64>();
    for rival in rivals {
        let deepest = rival.deepest_tilt(deepest_weight);
        rival.tilt.now = rival.tilt.now.map(|tilt| (tilt * scale).max(deepest));
        if matches!(steering, Steering::Feedback(_)) {
            let factor = rival.tilt.factor();
            let mean = rival.tilt.mean.get_or_insert(factor);
            *mean += (factor - *mean) / MEAN_OVER_ROUNDS;
        }
    }
}

fn seat_newcomers(rivals: &mut [Rival<'_>]) {
    let seated = || rivals.iter().filter(|it| it.tilt.now.is_some());
    let even: f64 = seated().map(|it| it.weight * it.even_tilt()).sum();
    let scale = match even > 0.0 {
        true => seated().map(Rival::tilted).sum::<f64>() / even,
        false => rivals
            .iter()
            .map(|it| 1.0 / it.even_tilt())
            .fold(1.0, f64::max),
    };
    for rival in rivals {
        rival.tilt.now = rival.tilt.now.or(Some(rival.even_tilt() * scale));
    }
}

fn correct(rivals: &mut [Rival<'_>], gain: f64, deepest_weight: f64) {
    let hungry = || rivals.iter().filter(|it| it.is_hungry());
    let hungry_rate: f64 = hungry().map(|it| it.cost_per_s).sum();
    if hungry().next().is_none() {
        return;
    }
    // The hungry may have had next to nothing, and then say little about what weight buys.
    let all_rate: f64 = rivals.iter().map(|it| it.cost_per_s).sum();
    let per_rate = match hungry_rate > all_rate / 4.0 {
        true => hungry().map(Rival::tilted).sum::<f64>() / hungry_rate,
        false => rivals.iter().map(Rival::tilted).sum::<f64>() / all_rate.max(1.0),
    };
    // The weight that a rival gains if every unit of weight is due `level`.
    let gained = |rival: &Rival<'_>, level: f64| {
        let short = level * rival.weight - rival.overall.cost_per_s;
        let least =
            (rival.deepest_tilt(deepest_weight) - rival.tilt.now.unwrap_or(1.0)) * rival.weight;
        let most = if rival.is_hungry() { f64::MAX } else { 0.0 };
        (gain * rival.responsibility() * short * per_rate)
            .max(least)
            .min(most)
    };
    let levels = rivals.iter().map(|it| it.overall.cost_per_s / it.weight);
    let (mut low, mut high) = (0.0, levels.fold(0.0, f64::max));
    for _ in 0..BISECTIONS {
        let level = f64::midpoint(low, high);
        match rivals.iter().map(|it| gained(it, level)).sum::<f64>() < 0.0 {
            true => low = level,
            false => high = level,
        }
    }
    for rival in rivals {
        let change = gained(rival, high) / rival.weight;
        rival.tilt.now = rival.tilt.now.map(|tilt| tilt + change);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The tilts after many rounds on a disk of 100, for rivals of (weight, rate elsewhere, need).
    fn tilts<const N: usize>(steering: Steering, jobs: [(f64, f64, f64); N]) -> [f64; N] {
        let mut tilts = [Tilt::default(); N];
        for _ in 0..100 {
            let is_hungry = |need: f64| need.is_infinite();
            let hungry = jobs.iter().zip(tilts).filter(|(job, _)| is_hungry(job.2));
            let weights: f64 = hungry.map(|(job, tilt)| job.0 * tilt.factor()).sum();
            let spare = 100.0
                - jobs
                    .iter()
                    .map(|job| job.2)
                    .filter(|it| !is_hungry(*it))
                    .sum::<f64>();
            let rivals = jobs
                .iter()
                .zip(&mut tilts)
                .map(|(&(weight, elsewhere, need), tilt)| {
                    let cost_per_s = need.min(if is_hungry(need) {
                        spare * weight * tilt.factor() / weights
                    } else {
                        need
                    });
                    let overall = Overall {
                        cost_per_s: cost_per_s + elsewhere,
                        disks: 1 + u32::from(elsewhere > 0.0),
                        contended_disks: 1,
                        spans_nodes: elsewhere > 0.0,
                        capped: false,
                    };
                    Rival {
                        weight,
                        cost_per_s,
                        waiting: is_hungry(need),
                        overall,
                        tilt,
                    }
                });
            balance(&mut Vec::from_iter(rivals), steering);
        }
        tilts.map(|tilt| (tilt.factor() * 100.0).round() / 100.0)
    }

    const ALL: f64 = f64::INFINITY;
    const FEEDBACK: Steering = Steering::Feedback(0.4);

    /// One round on a disk of 100, at 32:1. The light job has had a `windfall` on another node.
    fn round(tilts: &mut [Tilt; 2], steering: Steering, windfall: f64) -> f64 {
        let weights = [32.0 * tilts[0].factor(), tilts[1].factor()];
        let light = 100.0 * weights[1] / (weights[0] + weights[1]);
        let jobs = [(32.0, 100.0 - light, 0.0), (1.0, light, windfall)];
        let rivals = jobs
            .into_iter()
            .zip(tilts)
            .map(|((weight, cost_per_s, elsewhere), tilt)| {
                let overall = Overall {
                    cost_per_s: cost_per_s + elsewhere,
                    disks: 1,
                    contended_disks: 1,
                    spans_nodes: true,
                    capped: false,
                };
                Rival {
                    weight,
                    cost_per_s,
                    waiting: true,
                    overall,
                    tilt,
                }
            });
        balance(&mut Vec::from_iter(rivals), steering);
        light + windfall
    }

    #[test]
    fn a_light_tenant_pays_back_a_windfall() {
        let mut tilts = [Tilt::default(); 2];
        let windfall = |second| if second % 20 == 5 { 30.0 } else { 0.0 };
        let light: f64 = (0..200)
            .map(|it| round(&mut tilts, FEEDBACK, windfall(it)))
            .sum();
        assert!((light / 200.0 * 0.33 - 1.0).abs() < 0.05, "{light}");
    }

    #[test]
    fn what_is_held_is_not_the_last_round_s_noise() {
        let mut tilts = [Tilt::default(); 2];
        for windfall in [0.0, 0.0, 0.0, 30.0] {
            round(&mut tilts, FEEDBACK, windfall);
        }
        assert_eq!(tilts[1].factor(), LEAST_TILT);
        round(&mut tilts, Steering::Hold, 0.0);
        assert!(tilts[1].factor() > 0.75, "{tilts:?}");
    }

    #[test]
    fn tenants_of_one_disk_keep_their_weights() {
        assert_eq!(
            tilts(FEEDBACK, [(32.0, 0.0, ALL), (1.0, 0.0, ALL)]),
            [1.0, 1.0]
        );
    }

    #[test]
    fn service_elsewhere_is_taken_off_here_down_to_a_minimum() {
        let beside = |elsewhere| [(1.0, elsewhere, ALL), (1.0, 0.0, ALL)];
        assert_eq!(tilts(FEEDBACK, beside(50.0)), [0.5, 1.5]);
        assert_eq!(tilts(FEEDBACK, beside(5000.0)), [0.01, 1.99]);
        assert_eq!(tilts(Steering::Layout, beside(50.0)), [0.67, 1.33]);
        assert_eq!(tilts(Steering::Off, beside(50.0)), [1.0, 1.0]);
    }

    #[test]
    fn a_tenant_that_wants_little_does_not_upset_the_others() {
        let [a, b, _] = tilts(
            FEEDBACK,
            [(1.0, 30.0, ALL), (1.0, 0.0, ALL), (1000.0, 0.0, 10.0)],
        );
        assert!((b / a - 2.0).abs() < 0.05, "{a} {b}");
    }
}
