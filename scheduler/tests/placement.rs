//! Choosing nodes, volumes and replicas by load.

use std::time::Duration;

use ibis_scheduler::placement::{Figures, Load, Placer, STALE_AFTER, Sighting};
use proptest::prelude::*;

const NOW: Duration = Duration::from_secs(100);

fn with_streams(streams: f64) -> Load {
    Load {
        busy: Some(streams.min(1.0)),
        streams,
        ..Load::default()
    }
}

fn figures(now: Duration, disks: &[(Load, f64)]) -> Figures<usize> {
    let sighting = |(key, &(load, fullness))| Sighting {
        volumes: vec![(key, fullness)],
        load,
        age: Duration::ZERO,
    };
    Figures::new(now, disks.iter().enumerate().map(sighting))
}

fn placer_of(disks: &[(Load, f64)]) -> Placer<usize> {
    let mut placer = Placer::default();
    placer.update(NOW, figures(NOW, disks));
    placer
}

fn placer(streams: &[f64]) -> Placer<usize> {
    placer_of(&Vec::from_iter(
        streams.iter().map(|&it| (with_streams(it), 0.5)),
    ))
}

/// The disk that is chosen.
fn place(placer: &mut Placer<usize>, now: Duration, disks: &[usize]) -> usize {
    disks[placer.place(now, &Vec::from_iter(disks.iter().map(|it| vec![it])))]
}

#[test]
fn hadoop_s_choice_stands_unless_another_is_known_to_be_clearly_better() {
    let chosen = |now, disks: &[usize]| place(&mut placer(&[8.0, 7.5, 0.0]), now, disks);
    assert_eq!(chosen(NOW, &[0, 1, 2]), 2);
    assert_eq!(chosen(NOW, &[0, 1]), 0);
    assert_eq!((chosen(NOW, &[0, 9]), chosen(NOW, &[9, 2])), (0, 9));
    assert_eq!(chosen(NOW + STALE_AFTER, &[0, 2]), 0);
}

#[test]
fn figures_age_from_when_they_were_taken() {
    let second = Duration::from_secs(1);
    let sightings = [8.0, 0.0]
        .into_iter()
        .enumerate()
        .map(|(key, it)| Sighting {
            volumes: vec![(key, 0.5)],
            load: with_streams(it),
            age: STALE_AFTER - second,
        });
    let mut placer = Placer::default();
    placer.update(NOW, Figures::new(NOW, sightings));
    let chosen = [NOW, NOW + second].map(|now| place(&mut placer, now, &[0, 1]));
    assert_eq!(chosen, [1, 0]);
}

#[test]
fn outside_requests_are_rivals_but_not_idle_streams_or_one_writer_s_queue() {
    let deep = Load {
        queue: 32.0,
        ..with_streams(1.0)
    };
    let shared = Load {
        outside: 0.25,
        ..deep
    };
    let logs = Load {
        busy: Some(0.01),
        ..with_streams(50.0)
    };
    assert_eq!([deep, shared, logs].map(|it| it.rivals()), [1.0, 9.0, 0.5]);
}

#[test]
fn load_comes_before_space_until_a_disk_is_nearly_full_or_hung() {
    let (idle, loaded) = (with_streams(0.0), with_streams(20.0));
    let hung = Load { hung: true, ..idle };
    for (first, second, expected) in [
        ((idle, 0.8), (idle, 0.2), 1),
        ((idle, 0.9), (loaded, 0.0), 0),
        ((idle, 0.96), (loaded, 0.5), 1),
        ((hung, 0.0), (loaded, 0.9), 1),
    ] {
        let chosen = place(&mut placer_of(&[first, second]), NOW, &[0, 1]);
        assert_eq!(chosen, expected, "{first:?} {second:?}");
    }
}

#[test]
fn a_burst_fills_the_idle_disk_only_to_the_level_of_the_rest() {
    let streams = [0.0, 4.0, 4.0, 4.0];
    let (mut placer, mut counts) = (placer(&streams), [0_u32; 4]);
    for turn in 0..40 {
        // New figures, which do not show the burst yet, make it forget nothing.
        if turn % 10 == 0 {
            placer.update(
                NOW,
                figures(NOW, &streams.map(|it| (with_streams(it), 0.5))),
            );
        }
        counts[place(&mut placer, NOW, &[0, 1, 2, 3].map(|it| (it + turn) % 4))] += 1;
    }
    assert!((11..=15).contains(&counts[0]), "{counts:?}");
}

#[test]
fn a_flood_of_small_files_does_not_hide_a_hog() {
    let hogged = Load {
        busy: Some(1.0),
        queue: 12.0,
        outside: 1.0,
        ..Load::default()
    };
    let disks = [(hogged, 0.5), (with_streams(0.5), 0.5)];
    let (mut placer, mut on_the_hog) = (placer_of(&disks), 0);
    for ms in 0..20_000 {
        let now = NOW + Duration::from_millis(ms);
        if ms % 1000 == 0 {
            placer.update(now, figures(now, &disks));
        }
        let chosen = place(&mut placer, now, &[0, 1]);
        on_the_hog += u32::from(ms >= 10_000 && chosen == 0);
    }
    assert_eq!(on_the_hog, 0);
}

#[test]
fn a_node_is_as_good_as_its_disks_spare_speed() {
    let mut placer = placer(&[4.0, 4.0, 20.0, 0.0]);
    assert_eq!(placer.place(NOW, &[vec![&0, &1], vec![&2, &3]]), 1);
}

#[test]
fn a_writer_leaves_only_a_node_that_is_far_worse_than_most() {
    let leaves = |streams: &[f64]| placer(streams).should_leave(NOW, &[&0]);
    assert!(leaves(&[12.0, 2.0, 2.0]));
    assert!(!leaves(&[12.0, 9.0, 9.0]) && !leaves(&[2.0, 0.0, 0.0]) && !leaves(&[]));
    assert!(placer_of(&[(Load::default(), 0.97)]).should_leave(NOW, &[&0]));
}

#[test]
fn readers_lean_to_idle_replicas_and_spread_over_equal_ones() {
    let placer = placer(&[2.0, 0.0, 0.0]);
    let counts = |now, replicas: &[&usize]| {
        let mut counts = [0; 3];
        for step in 0..190 {
            counts[placer.read(now, replicas, (f64::from(step) + 0.5) / 190.0)] += 1;
        }
        counts
    };
    assert_eq!(counts(NOW, &[&0, &1, &2]), [10, 90, 90]);
    assert_eq!(counts(NOW, &[&9, &1, &2]), [190, 0, 0]);
    assert_eq!(counts(NOW + STALE_AFTER, &[&0, &1, &2]), [190, 0, 0]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_figures_however_wrong_keep_a_sound_idle_disk_from_beating_a_hung_one(
        numbers in prop::array::uniform5(prop::num::f64::ANY),
    ) {
        let [busy, streams, queue, outside, fullness] = numbers;
        let odd = Load { busy: Some(busy), streams, queue, outside, hung: false };
        let hung = Load { hung: true, ..odd };
        let mut placer = placer_of(&[(hung, 0.5), (odd, fullness), (Load::default(), 0.0)]);
        prop_assert!(odd.rivals().is_finite() && odd.rivals() >= 0.0);
        prop_assert_ne!(place(&mut placer, NOW, &[0, 1, 2]), 0);
        prop_assert!(placer.read(NOW, &[&0, &1, &2], busy) < 3);
    }
}
