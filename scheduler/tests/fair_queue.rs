//! SFQ's guarantees, for any weights, costs and arrivals. The seed is fixed, so a failure repeats.

use ibis_scheduler::{FairQueue, FlowId, Order};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

const MAX_COST: u64 = 1000;

#[derive(Debug, Clone)]
enum Step {
    Arrive { flow: usize, cost: u64 },
    Serve,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let arrive = (0..6_usize, 1..=MAX_COST).prop_map(|(flow, cost)| Step::Arrive { flow, cost });
    prop::collection::vec(prop_oneof![3 => arrive, 2 => Just(Step::Serve)], 0..600)
}

fn weights() -> impl Strategy<Value = Vec<u32>> {
    prop::collection::vec(prop_oneof![1..4_u32, 1..1000_u32], 2..6)
}

fn queue_of<R>(order: Order, weights: &[u32]) -> (FairQueue<R>, Vec<FlowId>) {
    let mut queue = FairQueue::new(order);
    let flows = weights
        .iter()
        .map(|&weight| queue.add_flow(weight))
        .collect();
    (queue, flows)
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    /// Over any interval in which f and g are both backlogged,
    /// |W_f / w_f - W_g / w_g| <= c_max / w_f + c_max / w_g.
    #[test]
    fn backlogged_flows_stay_within_the_fairness_bound(weights in weights(), steps in steps()) {
        let (mut queue, flows) = queue_of(Order::StartTag, &weights);
        let bound = MAX_COST as f64 * (1.0 / f64::from(weights[0]) + 1.0 / f64::from(weights[1]));
        let (mut lead, mut lowest, mut highest) = (0.0_f64, 0.0_f64, 0.0_f64);
        for step in steps {
            let both_backlogged = queue.is_backlogged(flows[0]) && queue.is_backlogged(flows[1]);
            match step {
                Step::Arrive { flow, cost } => queue.push(flows[flow % flows.len()], cost),
                Step::Serve => match queue.pop(|&cost| cost) {
                    Some((id, cost)) if id == flows[0] => lead += cost as f64 / f64::from(weights[0]),
                    Some((id, cost)) if id == flows[1] => lead -= cost as f64 / f64::from(weights[1]),
                    _ => {}
                },
            }
            (lowest, highest) = match both_backlogged {
                true => (lowest.min(lead), highest.max(lead)),
                false => (lead, lead),
            };
            prop_assert!(highest - lowest <= bound + 1e-6, "{} > {bound}", highest - lowest);
        }
    }

    #[test]
    fn every_request_is_served_once_in_its_flow_s_order_and_none_is_withheld(
        order in prop::sample::select(&[Order::StartTag, Order::Arrival][..]),
        weights in weights(),
        steps in steps(),
    ) {
        let (mut queue, flows) = queue_of(order, &weights);
        let mut waiting = Vec::new();
        let drain = std::iter::repeat_n(Step::Serve, steps.len());
        for (number, step) in steps.into_iter().chain(drain).enumerate() {
            if let Step::Arrive { flow, cost } = step {
                let flow = flows[flow % flows.len()];
                queue.push(flow, (number, cost));
                waiting.push((flow, number));
            } else if let Some((flow, (number, _))) = queue.pop(|&(_, cost)| cost) {
                let oldest = waiting.iter().position(|it| order == Order::Arrival || it.0 == flow);
                prop_assert_eq!(oldest.map(|index| waiting.remove(index)), Some((flow, number)));
            } else {
                prop_assert_eq!(&waiting, &[]);
            }
        }
        prop_assert_eq!(waiting, []);
    }

    /// A light flow's next request waits for at most its rivals' share of its last one.
    #[test]
    fn endless_rivals_cannot_starve_a_flow(weights in weights(), cost in 1..=MAX_COST) {
        let (mut queue, flows) = queue_of(Order::StartTag, &weights);
        flows.iter().for_each(|&flow| queue.push(flow, ()));
        let allowed: u32 = weights[1..].iter().map(|weight| weight / weights[0] + 2).sum();
        let mut waited = 0;
        for _ in 0..5000 {
            let (flow, ()) = queue.pop(|()| cost).unwrap();
            queue.push(flow, ());
            waited = if flow == flows[0] { 0 } else { waited + 1 };
            prop_assert!(waited <= allowed);
        }
    }
}
