//! Which HDFS block a file is, and the node's hottest blocks for the broker.

use std::path::Path;

use ibis_protocol::heat::{BlockHeat, DiskHeat, HeatInquiry, HeatReport, pool_number};
use ibis_scheduler::migration::{BlockKey, Census};

use crate::node::Node;

/// A finished replica is `BP-…/current/finalized/subdirN/subdirN/blk_ID`.
pub fn block_at(path: &Path) -> Option<BlockKey> {
    let mut names = path.iter().rev().filter_map(|it| it.to_str());
    let id = names.next()?.strip_prefix("blk_")?.parse().ok()?;
    names.find(|&it| it == "finalized")?;
    let pool = pool_number(names.nth(1)?)?;
    Some(BlockKey { pool, id })
}

pub async fn report(node: &Node, run: u64, inquiry: HeatInquiry) -> HeatReport {
    let (loads, disks, most) = (node.loads.borrow().clone(), node.disks(), inquiry.blocks);
    // Ranking every disk's blocks is no work for the streams' thread.
    let ranked = tokio::task::spawn_blocking(move || {
        let censuses = loads.into_iter().filter_map(|load| {
            let census = disks.get(&load.name)?.census(most as usize)?;
            let ids = load.volumes.into_iter().filter_map(|it| it.storage_id);
            Some((ids.collect(), census))
        });
        hottest(censuses.collect(), most as usize)
    });
    HeatReport {
        inquiry: inquiry.id,
        run,
        disks: ranked.await.unwrap_or_default(),
    }
}

/// Keeps the `most` hottest blocks of all disks together.
fn hottest(censuses: Vec<(Vec<String>, Census)>, most: usize) -> Vec<DiskHeat> {
    let (mut disks, mut blocks) = (Vec::new(), Vec::new());
    for (index, (storage_ids, census)) in censuses.into_iter().enumerate() {
        blocks.extend(census.blocks.into_iter().map(|it| (index, it)));
        disks.push(DiskHeat {
            storage_ids,
            load: census.load,
            bytes_per_busy_second: census.bytes_per_busy_s,
            blocks: Vec::new(),
        });
    }
    blocks.sort_by(|a, b| b.1.load.total_cmp(&a.1.load));
    for (index, it) in blocks.into_iter().take(most) {
        disks[index].blocks.push(BlockHeat {
            pool: it.key.pool,
            id: it.key.id,
            load: it.load,
            cost_bytes: it.cost_bytes,
        });
    }
    disks
}

#[test]
fn only_a_finished_replica_s_data_file_is_a_block() {
    let block = |rest: &str| {
        let path = format!("/d/current/BP-17-10.0.0.1-1/current/{rest}");
        block_at(Path::new(&path)).map(|it| (it.pool, it.id))
    };
    assert_eq!(block("finalized/subdir0/subdir3/blk_-9"), Some((17, -9)));
    for other in [
        "rbw/blk_9",
        "finalized/blk_9_1.meta",
        "finalized/blk_9 (deleted)",
    ] {
        assert_eq!(block(other), None, "{other}");
    }
    assert_eq!(block_at(Path::new("/finalized/blk_9")), None);
}
