//! Blocks' heat, from real reads through a real agent and broker, and `ibis rebalance`'s options.

use std::fs;

use ibis_protocol::{
    Direction::Read,
    heat::{ClusterHeat, HEAT_PATH},
};

use crate::{
    nodes::{cluster, node},
    rig::{MIB, Rig, eventually},
};

#[test]
fn only_reads_of_blocks_that_are_not_in_memory_count_as_heat() {
    let (master, []) = cluster([], "periodic");
    let node = node("a", &master.broker);
    let dir = "current/BP-17-127.0.0.1-1/current/finalized/subdir0/subdir0";
    fs::create_dir_all(node.path(dir)).unwrap();
    fs::write(node.path("current/VERSION"), "storageID=DS-1\n").unwrap();
    let read = |file| node.open("a", Read, file).finish(4 * MIB);
    for name in ["blk_-5", "blk_6", "blk_6", "blk_6", "blk_6_1001.meta"] {
        let file = format!("{dir}/{name}");
        let _ = fs::remove_file(node.path(&file));
        read(node.cold_file(&file, 4 * MIB));
    }
    let cached = node.path(&format!("{dir}/blk_7"));
    fs::write(&cached, vec![7; 4 * MIB as usize]).unwrap();
    read(fs::File::open(cached).unwrap());
    // Without the kernel's counters, as on overlayfs, a disk has no load to share out.
    if node.status().disks[0].name.starts_with("fs-") {
        return;
    }

    let http = reqwest::blocking::Client::builder().no_proxy().build();
    let (http, mut disks) = (http.unwrap(), Vec::new());
    eventually("the broker has the heat", || {
        let answer = http.get(format!("http://{}{HEAT_PATH}", master.broker));
        disks = answer.send().unwrap().json::<ClusterHeat>().unwrap().disks;
        disks.iter().any(|it| it.storage_ids == ["DS-1"])
    });
    let blocks = &disks[0].blocks;
    let ids = Vec::from_iter(blocks.iter().map(|it| (it.pool, it.id)));
    assert_eq!(ids, [(17, 6), (17, -5)]);
    assert!(blocks[0].cost_bytes >= 12 * MIB && blocks[1].cost_bytes < 8 * MIB);
    assert!(blocks[0].load + blocks[1].load <= disks[0].load + 1e-9);
}

#[test]
fn rebalance_refuses_bad_options_with_what_it_expects() {
    let rig = Rig::without_agent();
    rig.expect("rebalance --max-bytes lots", 2, "a size from 1m to 1p");
    rig.expect("rebalance --payback 1.5h", 2, "a time from 1s to 30d");
    rig.expect("rebalance --full 101", 2, "10..=100");
}
