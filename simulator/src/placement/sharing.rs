//! Max-min fair rates for pipelines over disks of speed 1.

use std::{cmp::Reverse, collections::BinaryHeap};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Usage {
    /// The pipelines that it is in.
    pub streams: usize,
    pub rate: f64,
    pub outside_rate: f64,
}

/// Each pipeline's rate, and each disk's use. `outside` is each disk's count of other streams.
///
/// The disk that offers its streams the least settles their rates, and so on with the rest.
pub fn share(pipelines: &[[usize; 3]], outside: &[usize]) -> (Vec<f64>, Vec<Usage>) {
    let mut members = vec![Vec::new(); outside.len()];
    for (index, disks) in pipelines.iter().enumerate() {
        disks.iter().for_each(|&disk| members[disk].push(index));
    }
    let mut uses = vec![Usage::default(); outside.len()];
    let mut open = Vec::from_iter(
        members
            .iter()
            .zip(outside)
            .map(|(it, more)| it.len() + more),
    );
    let offer = |usage: &Usage, open: usize| (1.0 - usage.rate).max(0.0) / open as f64;
    // Positive numbers are ordered as their bits are.
    let entry = |offer: f64, disk: usize| Reverse((offer.to_bits(), disk));
    let busy = (0..outside.len()).filter(|&disk| open[disk] > 0);
    let mut heap = BinaryHeap::from_iter(busy.map(|it| entry(offer(&uses[it], open[it]), it)));
    let mut rates = vec![None; pipelines.len()];
    while let Some(Reverse((bits, disk))) = heap.pop() {
        uses[disk].streams = members[disk].len();
        if open[disk] == 0 {
            continue;
        }
        let rate = offer(&uses[disk], open[disk]);
        if rate.to_bits() > bits {
            heap.push(entry(rate, disk));
            continue;
        }
        uses[disk].outside_rate = rate * outside[disk] as f64;
        uses[disk].rate += uses[disk].outside_rate;
        for &index in &members[disk] {
            if rates[index].is_none() {
                rates[index] = Some(rate);
                for other in pipelines[index] {
                    uses[other].rate += rate;
                    open[other] -= 1;
                }
            }
        }
    }
    (rates.into_iter().flatten().collect(), uses)
}

#[test]
fn what_a_pipeline_cannot_use_goes_to_the_others() {
    let (rates, uses) = share(&[[0, 1, 2], [1, 2, 3]], &[3, 0, 0, 0]);
    assert_eq!(rates, [0.25, 0.75]);
    assert_eq!(
        Vec::from_iter(uses.iter().map(|it| it.rate)),
        [1.0, 1.0, 1.0, 0.75]
    );
    assert_eq!((uses[0].outside_rate, uses[1].streams), (0.75, 2));
}
