//! What is moved and what is not, and that no plan makes a block less safe.

use std::{collections::BTreeSet, time::Duration};

use ibis_scheduler::migration::{
    Block, Disk, Dispatch, Ending, Goals, Hindrance, Layout, Node, PastMove, Plan, Reason, Replica,
    Volume, plan,
};
use proptest::{prelude::*, test_runner::RngSeed};

const BLOCK: u64 = 128 << 20;

/// Idle, empty nodes of one disk each, which holds 100 blocks.
fn cluster(racks: &[usize]) -> Layout {
    let mut layout = Layout::default();
    for (node, &rack) in racks.iter().enumerate() {
        layout.nodes.push(Node {
            rack,
            domain: None,
            in_service: true,
        });
        add_volume(&mut layout, node);
    }
    layout
}

fn add_volume(layout: &mut Layout, node: usize) {
    layout.volumes.push(Volume {
        node,
        disk: layout.disks.len(),
        medium: 0,
        capacity_bytes: 100 * BLOCK,
        free_bytes: 100 * BLOCK,
    });
    layout.disks.push(Disk {
        load: Some(0.0),
        bytes_per_s: 100 << 20,
        hung: false,
    });
}

/// Adds blocks whose first replica has `load`, and has been read ten times.
fn put(layout: &mut Layout, count: usize, volumes: &[usize], load: f64) {
    for _ in 0..count {
        let id = layout.blocks.len() as i64;
        let replicas = volumes.iter().enumerate().map(|(place, &volume)| {
            let load = if place == 0 { load } else { 0.0 };
            let it = &mut layout.volumes[volume];
            it.free_bytes = it.free_bytes.saturating_sub(BLOCK);
            layout.disks[it.disk].load = layout.disks[it.disk].load.map(|it| it + load);
            Replica {
                volume,
                load,
                cost_bytes: 10 * BLOCK * u64::from(load > 0.0),
            }
        });
        let replicas = replicas.collect();
        layout.blocks.push(Block {
            id,
            group: id,
            bytes: BLOCK,
            replicas,
            siblings: Vec::new(),
        });
    }
}

fn usual(layout: &Layout) -> Plan {
    plan(layout, &Goals::default())
}

fn targets(layout: &Layout) -> Vec<usize> {
    Vec::from_iter(BTreeSet::from_iter(
        usual(layout).moves.iter().map(|it| it.to),
    ))
}

fn only_hindrance(plan: &Plan) -> Hindrance {
    assert!(
        plan.moves.is_empty() && plan.hindrances.len() == 1,
        "{plan:?}"
    );
    *plan.hindrances.keys().next().unwrap()
}

#[test]
fn a_hot_disk_is_evened_out_by_its_hottest_blocks_read_from_a_cool_replica() {
    let mut layout = cluster(&[0; 5]);
    put(&mut layout, 40, &[0, 4], 0.0);
    put(&mut layout, 10, &[0, 4], 0.1);
    let plan = usual(&layout);
    assert_eq!((plan.moves.len(), plan.bytes), (7, 7 * BLOCK));
    assert!(plan.moves.iter().all(|it| it.block >= 40 && it.via == 4));
    let (before, after) = plan.peaks(&layout).unwrap();
    assert!((before - 1.0).abs() < 1e-9 && (after - 0.3).abs() < 1e-9);
}

#[test]
fn nothing_moves_if_load_is_even_or_light_or_unknown() {
    let mut even = cluster(&[0; 3]);
    (0..3).for_each(|node| put(&mut even, 9 - node / 2, &[node], 0.1));
    let mut light = cluster(&[0; 3]);
    put(&mut light, 4, &[0], 0.1);
    let mut unknown = cluster(&[0; 3]);
    put(&mut unknown, 9, &[0], 0.1);
    (unknown.disks[1].load, unknown.disks[2].load) = (None, None);
    for layout in [even, light, unknown] {
        assert_eq!(usual(&layout).moves, []);
    }
}

#[test]
fn a_move_has_to_be_worth_its_cost() {
    let mut layout = cluster(&[0; 3]);
    put(&mut layout, 1, &[0], 0.9);
    assert_eq!(only_hindrance(&usual(&layout)), Hindrance::NoGain);

    let mut layout = cluster(&[0; 3]);
    put(&mut layout, 10, &[0], 0.1);
    // The first saves 0.1 * 0.9 s in each second, and costs 2.56 s.
    let within = |seconds| Goals {
        payback: Duration::from_secs(seconds),
        ..Goals::default()
    };
    assert_eq!(
        only_hindrance(&plan(&layout, &within(28))),
        Hindrance::NoGain
    );
    assert_eq!(plan(&layout, &within(29)).moves.len(), 1);

    (layout.blocks.iter_mut()).for_each(|it| it.replicas[0].cost_bytes = BLOCK + BLOCK / 10);
    assert_eq!(only_hindrance(&usual(&layout)), Hindrance::ReadOnce);
}

#[test]
fn a_full_volume_sheds_cold_blocks_to_several_calm_nodes_and_fills_none() {
    let mut layout = cluster(&[0; 5]);
    put(&mut layout, 8, &[0], 0.01);
    put(&mut layout, 90, &[0], 0.0);
    put(&mut layout, 90, &[1], 0.0);
    layout.disks[2].load = Some(0.6);
    let plan = usual(&layout);
    assert!((8..=9).contains(&plan.moves.len()) && plan.fullness[0] <= 0.9);
    assert!((plan.moves.iter()).all(|it| it.reason == Reason::Full && it.load == 0.0));
    assert_eq!(targets(&layout), [3, 4]);
}

#[test]
fn a_node_counts_as_all_of_its_volumes_since_it_picks_among_them() {
    let mut layout = cluster(&[0; 3]);
    (1..3).for_each(|node| add_volume(&mut layout, node));
    put(&mut layout, 10, &[0], 0.1);
    put(&mut layout, 92, &[3], 0.0);
    let plan = usual(&layout);
    assert_eq!(targets(&layout), [2]);
    assert!(plan.loads[2] == plan.loads[4] && plan.loads[2] > Some(0.2));
    layout.disks[4].hung = true;
    assert_eq!(only_hindrance(&usual(&layout)), Hindrance::NoPlace);
}

#[test]
fn racks_domains_and_storage_types_are_kept() {
    let hot_on = |racks: &[usize], volumes: &[usize]| {
        let mut layout = cluster(racks);
        put(&mut layout, 10, volumes, 0.1);
        layout
    };
    let mut layout = hot_on(&[0, 1, 1, 1, 0, 2], &[0, 1, 2]);
    assert_eq!(targets(&layout), [4, 5]);
    layout.volumes[5].medium = 1;
    assert_eq!(targets(&layout), [4]);
    (layout.nodes[1].domain, layout.nodes[4].domain) = (Some(7), Some(7));
    assert_eq!(targets(&layout), []);

    let mut layout = hot_on(&[0, 1, 2, 0, 1, 3], &[0, 1, 2]);
    assert_eq!(targets(&layout), [5]);
    layout.keeps_every_rack = true;
    assert_eq!(targets(&layout), [3, 5]);

    let mut striped = hot_on(&[0, 0, 1, 1, 2, 1, 2], &[0]);
    (striped.blocks.iter_mut()).for_each(|it| it.siblings = vec![1, 2, 3, 4]);
    assert_eq!(targets(&striped), [6]);
    striped.nodes[4].in_service = false;
    assert_eq!(only_hindrance(&usual(&striped)), Hindrance::Unsettled);
}

#[test]
fn a_replica_neither_moves_on_nor_back_unless_its_move_was_never_made() {
    let after = |from, to| {
        let mut layout = cluster(&[0; 4]);
        put(&mut layout, 10, &[0, 1], 0.1);
        let from = Some(from);
        layout.past = (0..10)
            .map(|id| (id, vec![PastMove { from, to }]))
            .collect();
        layout
    };
    assert_eq!(only_hindrance(&usual(&after(2, 0))), Hindrance::MovedLately);
    assert_eq!(targets(&after(2, 1)), [3]);
    assert_eq!(targets(&after(0, 2)), [2, 3]);
}

#[test]
fn moves_start_two_at_a_time_on_a_disk_and_a_failing_node_is_given_up() {
    let mut layout = cluster(&[0; 3]);
    put(&mut layout, 50, &[0], 0.02);
    let plan = usual(&layout);
    let mut narrow = Dispatch::new(&layout, &plan).at_most_per_node(1);
    assert_eq!(std::iter::from_fn(|| narrow.poll()).count(), 1);
    let mut dispatch = Dispatch::new(&layout, &plan);
    let (mut running, mut tried) = (Vec::new(), [0; 3]);
    loop {
        running.extend(std::iter::from_fn(|| dispatch.poll()));
        assert!(running.len() <= 2 && dispatch.running() == running.len());
        let Some(index) = running.pop() else { break };
        tried[plan.moves[index].to] += 1;
        let endings = [Ending::Copied, Ending::TargetFailed];
        dispatch.on_end(index, endings[usize::from(plan.moves[index].to == 1)]);
    }
    let for_last = plan.moves.iter().filter(|it| it.to == 2).count();
    assert!(for_last > 10 && tried[2] == for_last && (3..=4).contains(&tried[1]));
}

fn any_layout() -> impl Strategy<Value = Layout> {
    let holders = Just(Vec::from_iter(0..10)).prop_shuffle();
    let sets = prop::collection::vec((1..30_usize, holders, 1..5_usize, 0.0..0.04), 1..12);
    (prop::collection::vec(0..4_usize, 10), sets).prop_map(|(racks, sets)| {
        let mut layout = cluster(&racks);
        for (count, holders, copies, load) in sets {
            put(&mut layout, count, &holders[..copies], load);
        }
        layout
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(9),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whichever_replica_the_namenode_drops_no_rack_is_lost(
        layout in any_layout(),
        most_blocks in 0..60_u64,
    ) {
        let goals = Goals { max_bytes: most_blocks * BLOCK, ..Goals::default() };
        let plan = plan(&layout, &goals);
        prop_assert!(plan.bytes <= goals.max_bytes);
        let racks = |nodes: &[usize]| {
            BTreeSet::from_iter(nodes.iter().map(|&it| layout.nodes[it].rack)).len()
        };
        let mut moved = BTreeSet::new();
        for it in &plan.moves {
            let before = Vec::from_iter(layout.blocks[it.block].replicas.iter().map(|it| it.volume));
            prop_assert!(moved.insert(it.block) && !before.contains(&it.to));
            prop_assert!(plan.fullness[it.to] <= 0.9 + 1e-9);
            let during = [&before[..], &[it.to]].concat();
            for &dropped in &during {
                let rest = Vec::from_iter(during.iter().copied().filter(|&it| it != dropped));
                // Unasked, Hadoop's default policy protects only a second rack.
                let may_go = dropped == it.from || racks(&rest) >= racks(&during).min(2);
                prop_assert!(!may_go || racks(&rest) >= racks(&before), "{before:?} {it:?}");
            }
        }
    }

    #[test]
    fn moves_for_heat_never_raise_the_peak_and_plans_come_to_an_end(mut layout in any_layout()) {
        (layout.volumes.iter_mut()).for_each(|it| it.free_bytes = it.capacity_bytes);
        let mut been = BTreeSet::new();
        for _ in 0..20 {
            let plan = usual(&layout);
            let Some((before, after)) = plan.peaks(&layout) else { return Ok(()) };
            prop_assert!(after < before);
            for it in &plan.moves {
                been.insert((it.block, it.from));
                prop_assert!(!been.contains(&(it.block, it.to)));
                let block = &mut layout.blocks[it.block];
                let past = PastMove { from: Some(it.from), to: it.to };
                layout.past.entry(block.id).or_default().push(past);
                let replica = block.replicas.iter_mut().find(|replica| replica.volume == it.from);
                replica.unwrap().volume = it.to;
            }
            (layout.disks.iter_mut().zip(plan.loads)).for_each(|(disk, load)| disk.load = load);
        }
        prop_assert!(false, "it is still moving blocks");
    }
}
