//! Start-time fair queueing (SFQ).
//!
//! A request of flow `f` gets the start tag `S = max(v, F_prev)` and the finish tag
//! `F = S + cost / weight`. The smallest start tag goes first, and the virtual time `v` is the
//! largest start tag dispatched so far. Tags are given when a request reaches the head of its flow,
//! which yields the same order as tagging on arrival, and lets a new weight act at once.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, VecDeque},
};

use slab::Slab;

/// Bytes for each thousandth of weight, with 32 fractional bits. 2^96 bytes would overflow it.
pub(crate) type Tag = u128;

fn span(cost_bytes: u64, weight: u64) -> Tag {
    (Tag::from(cost_bytes) << 32) / Tag::from(weight.max(1))
}

/// Which flow goes next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// The one with the smallest start tag.
    StartTag,
    /// The one with the oldest request.
    Arrival,
}

/// One flow of a [`FairQueue`]. Using it with another queue is a bug, and may panic.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowId(pub(crate) usize);

#[derive(Debug)]
struct Flow<R> {
    weight: u32,
    /// The finish tag of its last request, and so the earliest start tag of its next.
    finish: Tag,
    /// Requests, each with its arrival number.
    requests: VecDeque<(u64, R)>,
    in_line: bool,
}

/// Requests of type `R`, queued by flow and served by weight.
#[derive(Debug)]
pub struct FairQueue<R> {
    order: Order,
    flows: Slab<Flow<R>>,
    /// Each backlogged flow once, by start tag and then by arrival.
    line: BinaryHeap<Reverse<(Tag, u64, FlowId)>>,
    /// Whether a start tag in it may be too late. It is sorted anew once, however many are.
    line_is_stale: bool,
    /// Whether a refund has left some flow further back in the line than its due.
    has_refunded: bool,
    virtual_time: Tag,
    max_lag: Tag,
    arrivals: u64,
}

impl<R> FairQueue<R> {
    /// An empty queue.
    pub fn new(order: Order) -> Self {
        Self {
            order,
            flows: Slab::new(),
            line: BinaryHeap::new(),
            line_is_stale: false,
            has_refunded: false,
            virtual_time: 0,
            max_lag: 0,
            arrivals: 0,
        }
    }

    /// Changes the order, keeping every request.
    pub(crate) fn set_order(&mut self, order: Order) {
        if order == self.order {
            return;
        }
        self.order = order;
        for (_, flow) in &mut self.flows {
            flow.finish = self.virtual_time;
        }
        self.line_up_anew();
    }

    /// Adds a flow. Only the ratios between weights matter.
    pub fn add_flow(&mut self, weight: u32) -> FlowId {
        FlowId(self.flows.insert(Flow {
            weight,
            finish: 0,
            requests: VecDeque::new(),
            in_line: false,
        }))
    }

    /// Removes a flow, unless it is still in line.
    pub(crate) fn remove_flow(&mut self, id: FlowId) -> bool {
        !self.flows[id.0].in_line && self.flows.try_remove(id.0).is_some()
    }

    /// A flow's weight.
    pub(crate) fn weight(&self, id: FlowId) -> u32 {
        self.flows[id.0].weight
    }

    /// Changes a flow's weight. It stays as many bytes ahead or behind as it was, so one that was
    /// light does not wait out its old tag.
    pub(crate) fn set_weight(&mut self, id: FlowId, weight: u32) {
        let earliest = self.earliest_start();
        let (flow, now) = (&mut self.flows[id.0], self.virtual_time);
        let old = std::mem::replace(&mut flow.weight, weight);
        if old == weight {
            return;
        }
        let rescaled = |gap: Tag| gap.saturating_mul(old.into()) / Tag::from(weight.max(1));
        flow.finish = match flow.finish.checked_sub(now) {
            Some(lead) => now + rescaled(lead),
            None => now
                .saturating_sub(rescaled(now - flow.finish))
                .max(earliest),
        };
        self.line_is_stale |= flow.in_line;
    }

    /// Lets flows that [`resume`](Self::resume) make up for what they missed, as long as the disk
    /// gave no more than `bytes` to flows weighing `total_weight` meanwhile. Plain SFQ has 0.
    pub(crate) fn set_credit(&mut self, bytes: u64, total_weight: u64) {
        self.max_lag = span(bytes, total_weight);
    }

    /// Queues a request. A flow that was idle gains nothing from having been so.
    pub fn push(&mut self, id: FlowId, request: R) {
        if !self.flows[id.0].in_line {
            // Level with the front of the line, so as not to wait out another flow's credit.
            let front = self.line.peek().map_or(Tag::MAX, |Reverse(head)| head.0);
            let flow = &mut self.flows[id.0];
            flow.finish = flow.finish.max(front.min(self.virtual_time));
        }
        self.resume(id, request);
    }

    /// Queues a request of a flow that has only paused, and so keeps its place, within the credit.
    pub(crate) fn resume(&mut self, id: FlowId, request: R) {
        self.arrivals += 1;
        let flow = &mut self.flows[id.0];
        flow.requests.push_back((self.arrivals, request));
        if !flow.in_line {
            self.line_up(id);
        }
    }

    /// Moves the request that a flow has just queued ahead of its others.
    pub(crate) fn put_newest_first(&mut self, id: FlowId) {
        self.flows[id.0].requests.rotate_right(1);
    }

    /// Moves the first of a flow's requests that is `chosen` ahead of its others.
    pub(crate) fn bring_forward(&mut self, id: FlowId, chosen: impl Fn(&R) -> bool) {
        let requests = &mut self.flows[id.0].requests;
        let index = requests.iter().position(|(_, request)| chosen(request));
        if let Some(entry) = index.and_then(|index| requests.remove(index)) {
            requests.push_front(entry);
        }
    }

    /// A flow's requests, in their order.
    pub(crate) fn queued(&self, id: FlowId) -> impl ExactSizeIterator<Item = &R> {
        self.flows[id.0].requests.iter().map(|(_, request)| request)
    }

    /// The request that goes next.
    pub(crate) fn peek(&mut self) -> Option<(FlowId, &R)> {
        if self.line_is_stale {
            self.line_up_anew();
        }
        loop {
            let &Reverse((start, _, id)) = self.line.peek()?;
            let flow = &self.flows[id.0];
            // Service out of turn may have emptied the flow, or moved it back.
            if flow.requests.is_empty() || (self.order == Order::StartTag && flow.finish > start) {
                self.line.pop();
                self.line_up(id);
            } else {
                return Some((id, self.front(id)?));
            }
        }
    }

    /// Takes the next request, and charges its flow for it.
    pub fn pop(&mut self, cost_bytes: impl FnOnce(&R) -> u64) -> Option<(FlowId, R)> {
        self.peek()?;
        let Reverse((start, _, id)) = self.line.pop()?;
        let flow = &mut self.flows[id.0];
        let (_, request) = flow.requests.pop_front()?;
        flow.finish += span(cost_bytes(&request), flow.weight.into());
        self.virtual_time = self.virtual_time.max(start);
        self.line_up(id);
        Some((id, request))
    }

    /// Up to `count` flows, in order, that may backfill while the next request waits for room. They
    /// start before that request, which costs `cost_bytes`, would finish, so they cannot starve it.
    pub(crate) fn backfillers(&mut self, cost_bytes: u64, count: usize) -> Vec<FlowId> {
        let Some((next, _)) = self.peek() else {
            return Vec::new();
        };
        let next = &self.flows[next.0];
        let finish = next.finish + span(cost_bytes, next.weight.into());
        let mut first = Vec::new();
        while first.len() <= count && self.peek().is_some() {
            first.extend(self.line.pop());
        }
        let eligible = first
            .iter()
            .skip(1)
            .filter(|Reverse(entry)| entry.0 <= finish);
        let eligible = eligible.map(|Reverse(entry)| entry.2).collect();
        self.line.extend(first);
        eligible
    }

    /// A flow's next request.
    pub(crate) fn front(&self, id: FlowId) -> Option<&R> {
        self.flows[id.0]
            .requests
            .front()
            .map(|(_, request)| request)
    }

    /// Where a flow stands now.
    pub(crate) fn place(&self, id: FlowId) -> Tag {
        self.flows[id.0].finish
    }

    /// Whether the next request is another flow's, and would go before one at `place`.
    pub(crate) fn has_rival_before(&mut self, id: FlowId, place: Tag) -> bool {
        let next = self.peek().map(|(next, _)| next);
        next.is_some_and(|next| next != id && self.place(next) < place)
    }

    /// Takes a flow's oldest request ahead of its turn, at no charge.
    pub(crate) fn pop_out_of_turn(&mut self, id: FlowId) -> Option<R> {
        let (_, request) = self.flows[id.0].requests.pop_front()?;
        Some(request)
    }

    /// Charges a flow for service that it got outside [`pop`](Self::pop).
    pub(crate) fn charge(&mut self, id: FlowId, cost_bytes: u64) {
        let earliest = self.earliest_start();
        let flow = &mut self.flows[id.0];
        flow.finish = flow.finish.max(earliest) + span(cost_bytes, flow.weight.into());
    }

    /// Like [`charge`](Self::charge), but puts the flow no more than `lead_bytes` beyond its share.
    pub(crate) fn charge_within(&mut self, id: FlowId, cost_bytes: u64, lead_bytes: u64) {
        let before = self.flows[id.0].finish;
        self.charge(id, cost_bytes);
        let flow = &mut self.flows[id.0];
        let furthest = self.virtual_time + span(lead_bytes, flow.weight.into());
        flow.finish = flow.finish.min(furthest.max(before));
    }

    /// Gives back a charge for work that turned out to be cheaper.
    pub(crate) fn refund(&mut self, id: FlowId, cost_bytes: u64) {
        let flow = &mut self.flows[id.0];
        flow.finish = flow
            .finish
            .saturating_sub(span(cost_bytes, flow.weight.into()));
        self.has_refunded |= flow.in_line;
    }

    /// Moves refunded flows up at once, and not only after their next turn. False if there are none.
    pub(crate) fn move_up_refunded(&mut self) -> bool {
        self.line_is_stale |= self.has_refunded;
        self.has_refunded
    }

    /// Whether a flow has had more than `bytes` beyond its share.
    pub(crate) fn is_ahead_by(&self, id: FlowId, bytes: u64) -> bool {
        let flow = &self.flows[id.0];
        flow.finish > self.virtual_time + span(bytes, flow.weight.into())
    }

    /// Whether a flow has a request queued.
    pub fn is_backlogged(&self, id: FlowId) -> bool {
        !self.flows[id.0].requests.is_empty()
    }

    /// Whether any flow but this one is in line.
    pub(crate) fn has_rival(&self, id: FlowId) -> bool {
        self.line.len() > usize::from(self.flows[id.0].in_line)
    }

    /// Whether no flow is in line.
    pub(crate) fn is_empty(&self) -> bool {
        self.line.is_empty()
    }

    fn earliest_start(&self) -> Tag {
        self.virtual_time.saturating_sub(self.max_lag)
    }

    /// Also drops the flows that service out of turn has emptied.
    pub(crate) fn line_up_anew(&mut self) {
        (self.line_is_stale, self.has_refunded) = (false, false);
        for Reverse((_, _, id)) in std::mem::take(&mut self.line) {
            self.line_up(id);
        }
    }

    fn line_up(&mut self, id: FlowId) {
        let earliest = self.earliest_start();
        let flow = &mut self.flows[id.0];
        flow.in_line = !flow.requests.is_empty();
        if let Some(&(arrival, _)) = flow.requests.front() {
            flow.finish = flow.finish.max(earliest);
            let start = match self.order {
                Order::StartTag => flow.finish,
                Order::Arrival => 0,
            };
            self.line.push(Reverse((start, arrival, id)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Serves `turns` requests of 100 bytes, and spells out whose they were.
    fn serve(queue: &mut FairQueue<char>, turns: usize) -> String {
        (0..turns)
            .filter_map(|_| Some(queue.pop(|_| 100)?.1))
            .collect()
    }

    fn backlog(queue: &mut FairQueue<char>, weight: u32, name: char, requests: usize) -> FlowId {
        let id = queue.add_flow(weight);
        (0..requests).for_each(|_| queue.push(id, name));
        id
    }

    #[test]
    fn the_smallest_start_tag_goes_first() {
        let mut queue = FairQueue::new(Order::StartTag);
        backlog(&mut queue, 2, 'a', 6); // 0, 50, 100, 150, 200, 250
        backlog(&mut queue, 1, 'b', 3); // 0, 100, 200
        assert_eq!(serve(&mut queue, 10), "abaabaaba");
    }

    #[test]
    fn arrival_order_ignores_weights_until_it_is_switched() {
        let mut queue = FairQueue::new(Order::Arrival);
        backlog(&mut queue, 1, 'a', 7);
        backlog(&mut queue, 100, 'b', 3);
        assert_eq!(serve(&mut queue, 4), "aaaa");
        queue.set_order(Order::StartTag);
        assert_eq!(serve(&mut queue, 9), "abbbaa");
    }

    #[test]
    fn idleness_earns_nothing() {
        let mut queue = FairQueue::new(Order::StartTag);
        queue.set_credit(10_000, 2);
        backlog(&mut queue, 1, 'a', 20);
        serve(&mut queue, 10);
        backlog(&mut queue, 1, 'b', 10);
        assert_eq!(serve(&mut queue, 6), "bababa");
    }

    #[test]
    fn a_pause_is_made_up_for_within_the_credit() {
        let mut queue = FairQueue::new(Order::StartTag);
        queue.set_credit(600, 2);
        backlog(&mut queue, 1, 'a', 20);
        let paused = backlog(&mut queue, 1, 'b', 1);
        serve(&mut queue, 12);
        (0..10).for_each(|_| queue.resume(paused, 'b'));
        assert_eq!(serve(&mut queue, 8), "bbbbabab");
    }

    #[test]
    fn refunds_and_charges_move_later_turns() {
        let mut queue = FairQueue::new(Order::StartTag);
        queue.set_credit(1000, 1);
        let a = backlog(&mut queue, 1, 'a', 20);
        backlog(&mut queue, 1, 'b', 20);
        serve(&mut queue, 8);
        queue.refund(a, 200);
        assert_eq!(serve(&mut queue, 6), "aaabab");
        queue.charge(a, 200);
        assert_eq!(serve(&mut queue, 6), "bbabab");
    }

    #[test]
    fn a_new_weight_acts_at_once() {
        let mut queue = FairQueue::new(Order::StartTag);
        let raised = backlog(&mut queue, 1, 'a', 20);
        backlog(&mut queue, 1000, 'b', 20);
        assert_eq!(serve(&mut queue, 4), "abbb");
        queue.set_weight(raised, 1000);
        assert_eq!(serve(&mut queue, 4), "abab");
    }

    #[test]
    fn only_flows_that_are_not_ahead_may_backfill() {
        let mut queue = FairQueue::new(Order::StartTag);
        backlog(&mut queue, 1, 'a', 1);
        let near = backlog(&mut queue, 1, 'b', 1);
        let far = backlog(&mut queue, 1, 'c', 1);
        queue.charge(near, 100);
        queue.charge(far, 101);
        assert_eq!(queue.backfillers(100, 8), [near]);
        assert_eq!(serve(&mut queue, 4), "abc");
    }
}
