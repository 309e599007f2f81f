//! TWINS on the client's side: the rotation, its bounds, and the verdict.

use std::time::Duration;

use ibis_scheduler::twins::{
    LONGEST_ROTATION, Node, RECEIVE_BYTES, ROUND, SLOT, Server, Step, Twins,
};
use proptest::{prelude::*, test_runner::RngSeed};

const PAUSE: Duration = Duration::from_millis(50);
/// The start of the round after one in which every node has trials.
const START: Duration = Duration::from_secs(ROUND.as_secs() * (128 * 500_000 + 1));

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn server(host: u64) -> Server {
    Server(host << 16)
}

fn knowing(hosts: impl IntoIterator<Item = u64>, node: Node, fixed: Option<Duration>) -> Twins {
    let mut twins = Twins::new(node, fixed);
    for host in hosts {
        twins.on_bytes(START, server(host), 1);
    }
    twins
}

fn open_at(twins: &mut Twins, now: Duration, hosts: &[u64]) -> Vec<u64> {
    let hosts = hosts.iter().copied();
    Vec::from_iter(hosts.filter(|&host| twins.delay(now, server(host)).is_zero()))
}

/// Reads from two servers, at a rate that depends on the rotation's seconds, which are 0 while it is
/// off. Returns the rounds, counted from `START`, in which there were windows.
fn read(
    twins: &mut Twins,
    rounds: std::ops::Range<u32>,
    mut rate: impl FnMut(u64) -> u64,
) -> Vec<u32> {
    let mut held = Vec::new();
    let mut now = START + ROUND * rounds.start;
    while now <= START + ROUND * rounds.end {
        twins.on_bytes(now, server(1), 0);
        let bytes = match twins.step_at(now) {
            Step::Free => rate(0),
            Step::Fill => 0,
            Step::Rotate(length) => {
                held.push((now - START).div_duration_f64(ROUND) as u32);
                rate(length.as_secs())
            }
        };
        twins.on_bytes(now, server(0), bytes);
        now += PAUSE;
    }
    held.dedup();
    held
}

#[test]
fn four_nodes_go_round_four_servers_and_never_meet() {
    let hosts = [11, 25, 26, 90];
    let orders = hosts.map(|own| {
        let mut twins = knowing(hosts, Node::Host(own), Some(ms(1000)));
        Vec::from_iter((0..4).flat_map(|it| open_at(&mut twins, START + ms(250) * it, &hosts)))
    });
    let expected = [
        [11, 25, 26, 90],
        [25, 26, 90, 11],
        [26, 90, 11, 25],
        [90, 11, 25, 26],
    ];
    assert_eq!(orders, expected);

    // A node without a DataNode goes by its number.
    let mut twins = knowing(hosts, Node::Host(102), Some(ms(1000)));
    let waits = hosts.map(|host| twins.delay(START + ms(100), server(host)));
    assert_eq!(waits, [400, 650, 0, 150].map(ms));
    // The second half of a window is quiet.
    assert_eq!(twins.delay(START + ms(125), server(26)), ms(875));
}

#[test]
fn addresses_sort_as_numbers() {
    let at = |text| Server::at(text).unwrap();
    assert!(at("10.0.0.9:9866") < at("10.0.0.10:9866"));
    assert_eq!(at("10.0.0.9:1").host(), at("10.0.0.9:2").host());
    assert_ne!(at("[::1]:1").host(), at("[::2]:1").host());
    assert_eq!(Server::at("<local>"), None);
}

#[test]
fn a_silent_server_takes_nothing_from_the_others_and_is_forgotten() {
    let mut twins = knowing(0..3, Node::Number(0), Some(ms(600)));
    let mut busy = knowing(0..3, Node::Number(0), Some(ms(600)));
    let mut now = START;
    while now < START + ROUND * 24 {
        for host in 0..2 {
            assert_eq!(
                twins.delay(now, server(host)),
                busy.delay(now, server(host))
            );
            twins.on_bytes(now, server(host), 1);
        }
        (0..3).for_each(|host| busy.on_bytes(now, server(host), 1));
        // One that has never answered is tried at once, so that its failure shows at once.
        assert_eq!(twins.delay(now, server(7)), Duration::ZERO);
        now += ms(170);
    }
    let later = Duration::from_secs((now + ROUND).as_secs().next_multiple_of(3));
    let waits = [0, 1, 2].map(|host| twins.delay(later, server(host)));
    assert_eq!(waits, [0, 300, 0].map(ms));
}

#[test]
fn it_finds_the_best_rotation_through_noise() {
    for best in [1, 2, 4] {
        let mut noise: u64 = 7 + best;
        let mut twins = knowing(0..2, Node::Number(0), None);
        read(&mut twins, 0..1, |seconds| {
            noise = noise
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (1000 - 150 * seconds.abs_diff(best)) * (50 + (noise >> 33) % 100)
        });
        assert_eq!(twins.chosen(), Some(Duration::from_secs(best)));
    }
}

#[test]
fn it_turns_off_without_a_gain_and_on_when_later_trials_show_one() {
    let mut twins = knowing(0..2, Node::Number(0), None);
    let slight = |seconds| if seconds == 0 { 100 } else { 105 };
    assert_eq!(read(&mut twins, 0..30, slight), [0, 3]);
    assert!(twins.has_chosen() && twins.chosen().is_none());
    let large = |seconds| if seconds == 2 { 200 } else { 100 };
    assert_eq!(read(&mut twins, 30..34, large), [31, 32, 33, 34]);
    assert_eq!(twins.chosen(), Some(ms(2000)));
}

#[test]
fn sockets_are_bounded_for_windows_and_left_alone_while_it_is_off() {
    let bound = |twins: &Twins, round: u32| twins.receive_bytes(START + ROUND * round);
    let mut twins = knowing(0..2, Node::Number(0), None);
    assert_eq!(bound(&twins, 0), Some(RECEIVE_BYTES));
    read(&mut twins, 0..4, |_| 100);
    // The next trials are in round 31.
    let bounded = (4..40).filter(|&round| bound(&twins, round).is_some());
    assert_eq!(Vec::from_iter(bounded), [30, 31]);

    let mut helped = knowing(0..2, Node::Number(0), None);
    read(&mut helped, 0..1, |seconds| 100 + 50 * seconds);
    assert_eq!(bound(&helped, 1), Some(RECEIVE_BYTES));
    let fixed = Twins::new(Node::Number(0), Some(ms(1000)));
    assert_eq!(bound(&fixed, 1), Some(RECEIVE_BYTES));
}

#[test]
fn sockets_are_left_alone_for_bursts_that_never_give_a_baseline() {
    let mut twins = knowing(0..2, Node::Number(0), None);
    let is_bounded = |round: u32| {
        let burst = START + round * ROUND + 2 * SLOT;
        twins.on_bytes(burst, server(0), 1);
        twins.receive_bytes(burst).is_some()
    };
    let bounded = Vec::from_iter((0..6).map(is_bounded));
    assert_eq!(bounded, [true, true, true, true, false, false]);
    let steady = START + 6 * ROUND + SLOT;
    (0..=5).for_each(|second| twins.on_bytes(steady + ms(1000 * second), server(0), 1));
    assert_eq!(twins.receive_bytes(steady + SLOT), Some(RECEIVE_BYTES));
}

#[test]
fn dear_trials_are_rare() {
    let mut twins = knowing(0..2, Node::Number(0), None);
    let ruinous = |seconds| if seconds == 0 { 100 } else { 5 };
    assert_eq!(read(&mut twins, 0..130, ruinous), [0, 127]);
}

#[test]
fn a_gain_that_does_not_last_ends_within_a_round() {
    let mut twins = knowing(0..2, Node::Number(0), None);
    read(&mut twins, 0..1, |seconds| 100 + 50 * seconds);
    assert_eq!(twins.chosen(), Some(LONGEST_ROTATION));
    read(&mut twins, 1..2, |_| 80);
    assert_eq!(twins.chosen(), None);
}

#[test]
fn a_new_process_takes_up_its_nodes_servers_and_verdict() {
    let mut first = knowing(0..2, Node::Number(0), None);
    read(&mut first, 0..1, |seconds| 100 + 50 * seconds);
    let now = START + ROUND + SLOT;
    // The sockets fill before the windows begin.
    assert_eq!(first.delay(now - ms(300), server(0)), ms(300));
    let notes = first.exchange(now, "").unwrap();
    assert_eq!(first.exchange(now, &notes), None);

    let mut second = Twins::new(Node::Number(0), None);
    assert_eq!(second.exchange(now, &notes), None);
    assert_eq!(second.chosen(), Some(LONGEST_ROTATION));
    assert_eq!(open_at(&mut second, now + ms(1000), &[0, 1]).len(), 1);

    // A file that was cut short is written again from memory.
    for length in 0..notes.len() {
        assert_eq!(second.exchange(now, &notes[..length]), Some(notes.clone()));
    }
}

#[test]
fn notes_of_version_1_open_and_processes_add_up() {
    let notes = "ibis-twins 1\nserver 0 64000001\ntrial 64000001 9 1 0 0 9 1 40 2 9 1\nend\n";
    let mut twins = Twins::new(Node::Number(0), None);
    twins.on_bytes(START + ROUND, server(0), 1);
    twins.on_bytes(START + ROUND + ms(4000), server(1), 70);
    let shared = twins.exchange(START + ROUND + ms(5000), notes).unwrap();
    assert_eq!(twins.chosen(), Some(ms(2000)));
    assert!(shared.contains("server 65536 64000002\n"), "{shared}");
    assert!(shared.contains(" 64000002 70 1 0 0 "), "{shared}");
}

#[test]
fn a_process_that_stops_early_gives_no_baseline() {
    let mut twins = Twins::new(Node::Number(0), None);
    twins.on_bytes(START, server(0), 1);
    let notes = twins.exchange(START + SLOT, "").unwrap();
    assert!(!notes.contains("trial"), "{notes}");
}

#[test]
fn a_reader_that_never_lasts_a_round_is_let_off_its_trials() {
    let mut twins = knowing(vec![0, 1], Node::Number(0), None);
    let is_held = |round: u32| {
        let begins = START + round * ROUND;
        (0..5).for_each(|second| twins.on_bytes(begins + ms(1000 * second), server(0), 1));
        twins.delay(begins + SLOT, server(0)) > Duration::ZERO
    };
    let held = Vec::from_iter((1..=6).map(is_held));
    assert_eq!(held, [true, true, true, false, false, false]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_wait_is_bounded_and_ends_in_the_servers_window(
        hosts in prop::collection::vec(0..200_u64, 1..60),
        node in any::<u64>(),
        rotation in 1..9000_u64,
        after in 0..100_000_000_u64,
    ) {
        let mut twins = knowing(hosts.clone(), Node::Host(node), Some(ms(rotation)));
        let now = START + Duration::from_micros(after);
        for host in hosts {
            let wait = twins.delay(now, server(host));
            prop_assert!(wait < ms(rotation).min(LONGEST_ROTATION));
            prop_assert_eq!(twins.delay(now + wait, server(host)), Duration::ZERO);
        }
    }

    #[test]
    fn waits_stay_bounded_whatever_the_clock_does(
        steps in prop::collection::vec((0..60_000_u64, 0..4_u64, any::<u64>()), 1..300),
    ) {
        let mut twins = Twins::new(Node::Number(1), None);
        for (at, host, bytes) in steps {
            twins.on_bytes(START + ms(at), server(host), bytes);
            prop_assert!(twins.delay(START + ms(at), server(host)) <= SLOT);
        }
    }
}
