//! The cases, one file for each family.

mod alone;
mod beside;
mod broker_killed;
mod charging;
mod equal_slowdown;
mod floor_and_cap;
mod hbase;
mod overhead;
mod queues;
mod split;
mod spread;
mod task;
mod total_service;
mod upkeep;
mod whole_job;

use crate::case::Case;

/// In the order of running. The lone jobs come last on their rig, when the daemons are warm.
pub const ALL: &[Case] = &[
    split::READ,
    split::WRITE,
    beside::READERS,
    beside::TERAGEN,
    alone::READ,
    alone::WRITE,
    whole_job::ALONE,
    whole_job::TERAGEN,
    whole_job::TERASORT,
    whole_job::SPARK,
    hbase::BESIDE_TERAGEN,
    charging::TERASORT,
    charging::SPARK,
    charging::TEZ,
    overhead::WORDCOUNT,
    overhead::TERAGEN,
    overhead::TERASORT,
    task::COST,
    total_service::UNEVEN,
    floor_and_cap::BANDWIDTH,
    floor_and_cap::LIMIT,
    queues::TEN_AGAINST_ONE,
    broker_killed::KILLED,
    equal_slowdown::TERASORT,
    upkeep::LOG,
    upkeep::REPLICATE,
    upkeep::DECOMMISSION,
    upkeep::STARVED,
    upkeep::CAPPED,
];

/// The cases named, or all, together with those that they are compared with.
pub fn needed_for(names: &[String]) -> Vec<&'static Case> {
    let asked = |case: &&Case| names.is_empty() || names.iter().any(|name| name == case.name);
    let needed = |case: &&Case| {
        let mut users = ALL.iter().filter(asked);
        asked(case) || users.any(|user| user.needs.contains(&case.name))
    };
    ALL.iter().filter(needed).collect()
}

#[test]
fn a_case_brings_its_baseline_and_every_name_is_one_case() {
    let cases = needed_for(&["beside-readers".to_owned()]);
    let names: Vec<_> = cases.iter().map(|case| case.name).collect();
    assert_eq!(names, ["beside-readers", "alone-read"]);
    for name in ALL.iter().flat_map(|c| c.needs.iter().chain([&c.name])) {
        let named = ALL.iter().filter(|case| case.name == *name);
        assert_eq!(named.count(), 1, "{name}");
    }
}
