//! TWINS on eight simulated DataNodes, against stock Hadoop and against each policy of the agents.
//! The argument is the number of seeds, 3 by default.

use std::time::Duration;

use ibis_scheduler::{OrderPolicy, Policy, twins::ROUND};
use ibis_simulator::{Coordination, DiskModel, Readers};

const SERVERS: usize = 8;
/// More than the automatic search tries.
const FIXED_MILLIS: [u64; 6] = [250, 500, 1000, 2000, 3000, 4000];

fn cases() -> Vec<(&'static str, Readers)> {
    let case = |name, change: fn(&mut Readers)| {
        let mut model = Readers::all_to_all(SERVERS);
        change(&mut model);
        (name, model)
    };
    vec![
        case("8 nodes, a reader for each server", |_| {}),
        case("The same, one disk ten times slower", |it| {
            it.disks[0].bytes_per_s /= 10;
            it.disks[0].seek *= 10;
        }),
        case("The same, sockets of 10 MiB", |it| {
            it.socket_bytes = 10 << 20
        }),
        case("The same, 4 MiB read-ahead", |it| {
            it.read_ahead_bytes = 4 << 20
        }),
        case("The same, SSDs and 4 MiB read-ahead", |it| {
            it.disks.fill(DiskModel::ssd());
            it.read_ahead_bytes = 4 << 20;
        }),
        case("8 nodes of 8 readers, blocks anywhere", |it| {
            it.one_per_server = false
        }),
        case("32 nodes of 8 readers, blocks anywhere", |it| {
            (it.nodes, it.one_per_server) = (32, false);
        }),
        case("8 nodes of 1 reader, blocks anywhere", |it| {
            (it.per_node, it.one_per_server) = (1, false);
        }),
    ]
}

/// The median, and how far the farthest seed is from it.
fn summary(mut rates: Vec<f64>) -> (f64, String) {
    rates.sort_by(f64::total_cmp);
    let median = rates[rates.len() / 2];
    let spread = (median - rates[0]).max(rates[rates.len() - 1] - median);
    (median, format!("{median:.0} ± {spread:.0}"))
}

fn row(name: &str, model: &Readers, seeds: u64) {
    let runs = |model: &Readers, coordination| {
        let mut model = model.clone();
        Vec::from_iter((0..seeds).map(|seed| {
            model.seed = seed;
            model.run(coordination)
        }))
    };
    let rate =
        |model: &Readers, how| summary(runs(model, how).iter().map(|it| it.mib_per_s()).collect());
    let best = |model: &Readers, arms: Vec<(String, Coordination)>| {
        let rates = arms.into_iter().map(|(name, how)| (rate(model, how), name));
        let ((median, shown), name) = rates.max_by(|a, b| a.0.0.total_cmp(&b.0.0)).unwrap();
        (median, format!("{shown}, {name}"))
    };
    let ordered = OrderPolicy::ALL.map(|it| (it.name(), Policy::Ordered(it)));
    // The other policies step aside for a job that is alone, as this one does.
    let policies = ordered.into_iter().chain([("sfq-d2", Policy::SfqD2)]);
    let policies = policies.map(|(name, it)| (format!("`{name}`"), Coordination::Agents(it)));
    let policy = best(model, policies.collect());
    let mut model = model.clone();
    if !model.one_per_server {
        // Readers gather at the disks that seek, which takes some blocks. Under the agents none does.
        model.measured = 4 * ROUND..12 * ROUND;
    }
    let stock = rate(&model, Coordination::Stock);
    let rotations = FIXED_MILLIS.map(Duration::from_millis);
    let fixed = best(
        &model,
        rotations
            .map(|it| (format!("{it:?}"), Coordination::Fixed(it)))
            .to_vec(),
    );

    model.measured = Duration::ZERO..4 * ROUND;
    let early = rate(&model, Coordination::Automatic);
    // As many rounds as it usually takes for trials to come again.
    model.measured = 6 * ROUND..38 * ROUND;
    let late = runs(&model, Coordination::Automatic);
    let chosen = Vec::from_iter(late.iter().flat_map(|it| &it.chosen));
    let on = 100 * chosen.iter().filter(|it| it.is_some()).count() / chosen.len();
    let late = summary(late.iter().map(|it| it.mib_per_s()).collect());
    let [over_stock, over_policy, over_fixed] =
        [stock.0, policy.0, fixed.0].map(|other| 100.0 * (late.0 / other - 1.0));
    println!(
        "| {name} | {} | {} | {} | {} | {} | {on}% | {over_stock:+.0}% | {over_policy:+.0}% | {over_fixed:+.0}% |",
        stock.1, policy.1, fixed.1, early.1, late.1
    );
}

fn main() {
    let seeds = std::env::args().nth(1).map_or(Ok(3), |it| it.parse());
    let Ok(seeds @ 1..=100) = seeds else {
        eprintln!("twins: expected a number of seeds from 1 to 100");
        std::process::exit(2);
    };
    println!(
        "| Simulated, MiB/s | Stock | Best policy of the agents | Best fixed rotation \
         | Automatic, first 100 s | Automatic, later | Nodes on | Over stock | Over that policy \
         | Over that rotation |\n|---|{}",
        "--:|".repeat(9)
    );
    cases()
        .iter()
        .for_each(|(name, model)| row(name, model, seeds));
}
